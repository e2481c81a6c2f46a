"""Dense algebra on arrays. Vectors are rows, and their entries may be spread over ranks."""
