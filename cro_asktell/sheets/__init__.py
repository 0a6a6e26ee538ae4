"""Tables in and out. Nothing here knows of the command line."""
