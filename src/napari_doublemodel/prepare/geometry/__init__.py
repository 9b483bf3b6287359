"""The axis, the field, the detector's pose and the views' shifts. Each proposes, and the evidence decides."""
