// The two nearest of many labelled points (section 8.2), by an exact k-d tree.
//
// Coordinates are held in single precision, measured from the middle of the points. Each leaf is
// stored one dimension after another, so that its distances are found a vector at a time.
#pragma once

#include <array>
#include <functional>
#include <vector>

#include "core/simd.hpp"

namespace balcore {

inline constexpr Index most_dimensions = 8;

template <class Label>
class LabelledTree {
 public:
  // `pause` is called now and then on the calling thread, and may throw to stop the build.
  template <class T>
  LabelledTree(Matrix<const T> points,    // (points, dimensions) finite; at least two
               Span<const Label> labels,  // (points,)
               Index threads, const std::function<void()>& pause);

  // Of points equally far, any may be taken, but always the same whatever the threads.
  void query(Matrix<const double> points,  // (queries, dimensions) finite
             Span<Label> nearest,          // (queries,) out
             Span<Label> second,           // (queries,) out
             Index threads) const;

  Index dimensions() const { return dimensions_; }

 private:
  using Point = std::array<float, most_dimensions>;

  struct Node {
    Point low, high;    // the box around its points
    Index start, stop;  // its points
    Index children;     // the first of two in a row; 0 for a leaf
    std::int32_t axis;
    float split;
  };

  struct Found {
    float distance[2];  // squared
    Index point[2];
  };

  void divide(std::vector<Node>& nodes, Index node);
  void grow(std::vector<Node>& nodes, Index node);
  void finish_leaf(Node& leaf);
  void enclose_children(Node& node, const Node* children) const;
  Point centred(Span<const double> point) const;
  Index leaf_of(const Point& point) const;
  Found search(const Point& point) const;

  Index dimensions_;
  std::array<double, most_dimensions> centre_{};
  simd::Buffer<float> coordinates_;
  std::vector<Label> labels_;
  std::vector<Node> nodes_;
};

}  // namespace balcore
