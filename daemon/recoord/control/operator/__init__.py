"""What operators ask for: approvals, rejections, pauses, and the switchings that they announce."""
