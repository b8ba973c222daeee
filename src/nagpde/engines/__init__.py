"""The programs that track homotopy paths, behind one interface."""
