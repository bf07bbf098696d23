"""Who is there: detection, first poses and ids."""
