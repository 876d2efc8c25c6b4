#error The structures of this version are too short for dmad.
