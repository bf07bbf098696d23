"""People in a form that a robot can act on: velocities, surfaces, and distances to zones."""
