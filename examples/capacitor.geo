// A square coaxial line whose inner conductor is half as wide as the outer one.
SetFactory("OpenCASCADE");
Rectangle(1) = {-1, -1, 0, 2, 2};
Rectangle(2) = {-0.5, -0.5, 0, 1, 1};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Surface("air") = {3};
Mesh.MeshSizeMax = 0.3;
