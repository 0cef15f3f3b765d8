"""Retunes a free radio together with the other end, or puts it back."""
