"""What tracking learns of the cameras: trust, occlusion, and errors of aim and clock."""
