// Case 2 of ISO 10211: a roof whose aluminium frame bridges its insulation. Lengths are in metres.
SetFactory("OpenCASCADE");
mm = 1e-3;
Rectangle(1) = {0, 41.5 * mm, 0, 500 * mm, 6 * mm};
Rectangle(2) = {0, 36.5 * mm, 0, 15 * mm, 5 * mm};
Rectangle(3) = {0, 0, 0, 500 * mm, 1.5 * mm};
Rectangle(4) = {0, 0, 0, 1.5 * mm, 36.5 * mm};
Rectangle(5) = {0, 35 * mm, 0, 15 * mm, 1.5 * mm};
BooleanUnion(6) = {Surface{3}; Delete;}{Surface{4, 5}; Delete;};
Rectangle(7) = {0, 0, 0, 500 * mm, 41.5 * mm};
BooleanDifference(8) = {Surface{7}; Delete;}{Surface{2, 6};};
BooleanFragments{Surface{1, 2, 6, 8}; Delete;}{}

Physical Surface("concrete") = {1};
Physical Surface("wood") = {2};
Physical Surface("aluminium") = {6};
Physical Surface("insulation") = {8};
Mesh.MeshSizeMax = 15 * mm;
Mesh.MeshSizeExtendFromBoundary = 0;
