// A unit square with a hole and no notch, in coarse cells.
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1};
Disk(2) = {0.45, 0.5, 0, 0.15};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
e = 1e-3;
Physical Surface("plate") = {3};
Physical Curve("bottom", 1) = Curve In BoundingBox{-e, -e, -e, 1 + e, e, e};
Physical Curve("top", 2) = Curve In BoundingBox{-e, 1 - e, -e, 1 + e, 1 + e, e};
Mesh.MeshSizeMax = 0.07;
Mesh.MeshSizeFromCurvature = 24;
