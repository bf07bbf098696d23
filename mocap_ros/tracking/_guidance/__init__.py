"""The pose network's part: when it is asked, and how its answers correct the masks, pull the limbs and find people."""
