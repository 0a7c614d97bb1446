// Case 4 of ISO 10211: an iron bar through a layer of insulation.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 0.2, 1};
Box(2) = {0.45, 0, 0.475, 0.1, 0.6, 0.05};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2};};
BooleanFragments{Volume{2, 3}; Delete;}{}
Physical Volume("iron") = {2};
Physical Volume("insulation") = {3};
Mesh.MeshSizeMax = 0.2;
