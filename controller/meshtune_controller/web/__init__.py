"""The controller's web page, and the HTTP interface that it and the commands use."""
