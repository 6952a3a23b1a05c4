"""What the switch positions connect: what is energised and from which side, the loops, and the regions."""
