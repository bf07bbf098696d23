"""What the cameras show around one person, and the body drawn as they would show it."""
