"""`meshtune fleet`: surveys, installs, changes and removes meshtune on many routers, over SSH."""
