"""Staff's pages, a folder for each heading of the sidebar. `base` has what they are built from."""
