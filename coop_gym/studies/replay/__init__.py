"""What the viewer would have seen, as a movie."""
