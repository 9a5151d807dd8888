"""From ink to timed minutes: ink, deskew, skeleton, lines, marks, clock, minutes and their quality."""
