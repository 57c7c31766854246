// A beam of the Damage Mechanics Challenge, with its notch turned by 45 degrees. Units are mm.
SetFactory("OpenCASCADE");
Mesh.MeshSizeMax = 2.5;
Box(1) = {-38.1, 0, 0, 76.2, 25.4, 12.7};
half = Sqrt(2) / 2;
For side In {0:1}
  n = 100 + 100 * side; x = -6.35 + 12.7 * side; z = 12.7 * side;
  Point(n) = {x - half, -1, z}; Point(n + 1) = {x + half, -1, z};
  Point(n + 2) = {x + half, 5.08, z}; Point(n + 3) = {x - half, 5.08, z};
  For k In {0:3}
    Line(n + k) = {n + k, n + (k + 1) % 4};
  EndFor
  Curve Loop(n) = {n:n + 3};
EndFor
Ruled ThruSections(2) = {100, 200};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

xs[] = {-30.48, 30.48, 0}; ys[] = {0, 0, 25.4};
For k In {0:2}
  Point(300 + 2 * k) = {xs[k], ys[k], 0}; Point(301 + 2 * k) = {xs[k], ys[k], 12.7};
  Line(300 + k) = {300 + 2 * k, 301 + 2 * k};
EndFor
BooleanFragments{Volume{3}; Delete;}{Curve{300:302}; Delete;}
Physical Volume("beam") = Volume{:};
