"""Reading and checking scenario files, and the library of bundled ones."""
