"""A run or a volume in the formats of other programs. Start at `write.export_job`."""
