"""Values on a Cartesian grid: arrays, images, tables and the formats of geologists."""
