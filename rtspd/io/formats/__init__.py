"""One reader for each family of file formats. `rtspd.io.readers` chooses among them."""
