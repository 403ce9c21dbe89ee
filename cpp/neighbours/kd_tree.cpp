#include "neighbours/kd_tree.hpp"

#include <algorithm>
#include <cmath>

#include "core/parallel.hpp"

namespace balcore {
namespace {

constexpr Index leaf_size = 192;  // at most
constexpr Index sample_size = 31;
constexpr Index subtrees = 64;  // are grown apart. It is fixed, so that no tree depends on threads.
constexpr Index queries_in_a_task = 1024;

// Calls visit with the number of dimensions as a constant, so that its loops unroll.
template <Index count = most_dimensions, class Visit>
auto with_constant(Index dimensions, const Visit& visit) {
  if constexpr (count > 1) {
    if (dimensions < count) return with_constant<count - 1>(dimensions, visit);
  }
  return visit(std::integral_constant<Index, count>{});
}

// Moves the rows whose coordinate is below `split` to the front, and returns where they end.
// Every row is swapped, which costs less than a branch that cannot be predicted.
template <Index width, class Label>
Index partition(float* coordinates, Label* labels, Index start, Index stop, Index axis,
                float split) {
  struct Row {
    float values[width];
  };
  Index middle = start;
  for (Index i = start; i < stop; ++i) {
    const bool below = coordinates[i * width + axis] < split;
    Row one, other;
    std::memcpy(&one, coordinates + i * width, sizeof one);
    std::memcpy(&other, coordinates + middle * width, sizeof other);
    std::memcpy(coordinates + i * width, &other, sizeof other);
    std::memcpy(coordinates + middle * width, &one, sizeof one);
    std::swap(labels[i], labels[middle]);
    middle += below;
  }
  return middle;
}

}  // namespace

template <class Label>
template <class T>
LabelledTree<Label>::LabelledTree(Matrix<const T> points, Span<const Label> labels, Index threads,
                                  const std::function<void()>& pause)
    : dimensions_(points.columns), labels_(labels.begin(), labels.end()) {
  for (Index d = 0; d < dimensions_; ++d) {
    std::array<double, sample_size> sample;
    for (Index i = 0; i < sample_size; ++i) sample[i] = points(i * points.rows / sample_size, d);
    std::sort(sample.begin(), sample.end());
    centre_[d] = static_cast<float>(sample[sample_size / 2]);
  }
  coordinates_.resize(points.rows * dimensions_ + simd::block);  // a vector may read past the end
  for (Index i = 0; i < points.rows; ++i) {
    for (Index d = 0; d < dimensions_; ++d) {
      coordinates_[i * dimensions_ + d] = static_cast<float>(points(i, d) - centre_[d]);
    }
  }

  // The top is divided a level at a time, and then each subtree is grown by one thread.
  nodes_.push_back({{}, {}, 0, points.rows, 0, 0, 0});
  Index first = 0;
  while (static_cast<Index>(nodes_.size()) - first < subtrees &&
         std::all_of(
             nodes_.begin() + first, nodes_.end(),
             [](const Node& node) { return node.stop - node.start > leaf_size; })) {
    pause();
    const Index count = static_cast<Index>(nodes_.size()) - first;
    nodes_.resize(first + 3 * count);
    parallel_for(count, threads, [&](Index i) {
      nodes_[first + i].children = first + count + 2 * i;
      divide(nodes_, first + i);
    });
    first += count;
  }
  const Index tops = static_cast<Index>(nodes_.size());
  nodes_.reserve(tops + 4 * points.rows / leaf_size);
  for (Index next = first; next < tops; next += threads) {
    pause();
    std::vector<std::vector<Node>> grown(std::min(threads, tops - next));
    parallel_for(static_cast<Index>(grown.size()), threads, [&](Index i) {
      grown[i].push_back(nodes_[next + i]);
      grow(grown[i], 0);
    });
    for (std::size_t i = 0; i < grown.size(); ++i) {
      for (Node& node : grown[i]) {
        if (node.children) node.children += static_cast<Index>(nodes_.size()) - 1;
      }
      nodes_[next + i] = grown[i][0];
      nodes_.insert(nodes_.end(), grown[i].begin() + 1, grown[i].end());
    }
  }
  for (Index i = first - 1; i >= 0; --i) enclose_children(nodes_[i], &nodes_[nodes_[i].children]);
}

// Splits at a sample's median, along the axis on which the sample varies most.
template <class Label>
void LabelledTree<Label>::divide(std::vector<Node>& nodes, Index index) {
  Node& node = nodes[index];
  const Index count = node.stop - node.start;
  const auto sampled = [&](Index i, Index d) {
    return coordinates_[(node.start + (2 * i + 1) * count / (2 * sample_size)) * dimensions_ + d];
  };
  float widest = -1;
  for (Index d = 0; d < dimensions_; ++d) {
    float sum = 0, squares = 0;
    for (Index i = 0; i < sample_size; ++i) {
      const float value = sampled(i, d) - sampled(0, d);
      sum += value;
      squares += value * value;
    }
    if (const float spread = squares - sum * sum / sample_size; spread > widest) {
      widest = spread;
      node.axis = static_cast<std::int32_t>(d);
    }
  }
  std::array<float, sample_size> sample;
  for (Index i = 0; i < sample_size; ++i) sample[i] = sampled(i, node.axis);
  std::nth_element(sample.begin(), sample.begin() + sample_size / 2, sample.end());
  node.split = sample[sample_size / 2];

  const auto split_at = [&](float value) {
    return with_constant(dimensions_, [&](auto width) {
      return partition<width>(coordinates_.data(), labels_.data(), node.start, node.stop, node.axis,
                              value);
    });
  };
  // Repeated values may leave one side nearly empty. Searches go by the boxes, so any division
  // is correct, and an even one keeps the tree shallow.
  const auto lopsided = [&](Index at) {
    return 16 * std::min(at - node.start, node.stop - at) < count;
  };
  Index middle = split_at(node.split);
  if (lopsided(middle)) middle = split_at(node.split = std::nextafter(node.split, infinity));
  if (lopsided(middle)) middle = node.start + count / 2;
  nodes[node.children] = {{}, {}, node.start, middle, 0, 0, 0};
  nodes[node.children + 1] = {{}, {}, middle, node.stop, 0, 0, 0};
}

template <class Label>
void LabelledTree<Label>::grow(std::vector<Node>& nodes, Index index) {
  if (nodes[index].stop - nodes[index].start <= leaf_size) return finish_leaf(nodes[index]);
  const Index children = nodes[index].children = static_cast<Index>(nodes.size());
  nodes.resize(children + 2);
  divide(nodes, index);
  grow(nodes, children);
  grow(nodes, children + 1);
  enclose_children(nodes[index], &nodes[children]);
}

template <class Label>
void LabelledTree<Label>::finish_leaf(Node& leaf) {
  const Index count = leaf.stop - leaf.start;
  float* const stored = &coordinates_[leaf.start * dimensions_];
  float rows[leaf_size * most_dimensions];
  std::copy_n(stored, count * dimensions_, rows);
  for (Index d = 0; d < dimensions_; ++d) {
    float low = infinity, high = -infinity;
    for (Index i = 0; i < count; ++i) {
      const float value = stored[d * count + i] = rows[i * dimensions_ + d];
      low = std::min(low, value);
      high = std::max(high, value);
    }
    leaf.low[d] = low;
    leaf.high[d] = high;
  }
}

template <class Label>
void LabelledTree<Label>::enclose_children(Node& node, const Node* children) const {
  for (Index d = 0; d < dimensions_; ++d) {
    node.low[d] = std::min(children[0].low[d], children[1].low[d]);
    node.high[d] = std::max(children[0].high[d], children[1].high[d]);
  }
}

template <class Label>
auto LabelledTree<Label>::centred(Span<const double> point) const -> Point {
  Point result{};
  for (Index d = 0; d < dimensions_; ++d) result[d] = static_cast<float>(point[d] - centre_[d]);
  return result;
}

template <class Label>
Index LabelledTree<Label>::leaf_of(const Point& point) const {
  const Node* node = nodes_.data();
  while (node->children) node = &nodes_[node->children + (point[node->axis] >= node->split)];
  return node->start;
}

template <class Label>
auto LabelledTree<Label>::search(const Point& point) const -> Found {
  Found found{{infinity, infinity}, {0, 0}};
  simd::dispatch([&](auto bytes) BALCORE_KERNEL {
    using Floats = simd::Vector<float, bytes>;
    constexpr Index lanes = simd::lanes<Floats>;
    const auto reach = [&](const Node& node) BALCORE_KERNEL {
      using Part = simd::Vector<float, std::min<int>(bytes, sizeof(Point))>;
      Part total{};
      for (Index d = 0; d < most_dimensions; d += simd::lanes<Part>) {
        const Part place = simd::load<Part>(&point[d]);
        const Part gap = simd::positive_part(simd::max(simd::load<Part>(&node.low[d]) - place,
                                                       place - simd::load<Part>(&node.high[d])));
        total += gap * gap;
      }
      return static_cast<float>(simd::sum(total));
    };
    const Floats lane = simd::counting<Floats>();

    const auto scan = [&](const Node& leaf) BALCORE_KERNEL {
      const Index count = leaf.stop - leaf.start;
      const float* stored = &coordinates_[leaf.start * dimensions_];
      float distances[leaf_size + lanes];
      Floats least = Floats{} + std::numeric_limits<float>::max();
      for (Index i = 0; i < count; i += lanes) {
        Floats total = simd::if_less(lane, simd::all<Floats>(static_cast<float>(count - i)),
                                     Floats{}, simd::all<Floats>(infinity));
        for (Index d = 0; d < dimensions_; ++d) {
          const Floats gap = simd::load<Floats>(stored + d * count + i) - point[d];
          total += gap * gap;
        }
        simd::store(distances + i, total);
        least = simd::min(least, total);
      }
      // Only the lanes that hold a nearer point are looked through, the best first.
      for (float best = simd::smallest(least); best < found.distance[1];
           best = simd::smallest(least)) {
        Index best_lane = 0;
        while (least[best_lane] != best) ++best_lane;
        least[best_lane] = infinity;
        for (Index i = best_lane; i < count; i += lanes) {
          if (!(distances[i] < found.distance[1])) continue;
          const bool first = distances[i] < found.distance[0];
          found.distance[1] = first ? found.distance[0] : distances[i];
          found.point[1] = first ? found.point[0] : leaf.start + i;
          found.distance[0] = first ? distances[i] : found.distance[0];
          found.point[0] = first ? leaf.start + i : found.point[0];
        }
      }
    };

    // No side has under a sixteenth of the points, so no tree of 2^63 is deeper than this.
    struct Waiting {
      const Node* node;
      float distance;
    } stack[700];
    Index waiting = 0;
    stack[waiting++] = {nodes_.data(), 0};
    while (waiting > 0) {
      auto [node, distance] = stack[--waiting];
      while (distance < found.distance[1] && node->children) {
        const Node* pair = &nodes_[node->children];
        const float one = reach(pair[0]), other = reach(pair[1]);
        const bool swapped = other < one;
        stack[waiting] = {pair + !swapped, std::max(one, other)};
        waiting += stack[waiting].distance < found.distance[1];
        node = pair + swapped;
        distance = std::min(one, other);
      }
      if (distance < found.distance[1]) scan(*node);
    }
  });
  return found;
}

// Queries are taken in the order of their leaves, so that the next finds its points in cache.
template <class Label>
void LabelledTree<Label>::query(Matrix<const double> points, Span<Label> nearest,
                                Span<Label> second, Index threads) const {
  const auto in_tasks = [&](const auto& visit) {
    parallel_for(round_up(points.rows, queries_in_a_task) / queries_in_a_task, threads,
                 [&](Index task) {
                   const Index stop = std::min((task + 1) * queries_in_a_task, points.rows);
                   for (Index i = task * queries_in_a_task; i < stop; ++i) visit(i);
                 });
  };
  std::vector<std::pair<Index, Index>> order(points.rows);
  in_tasks([&](Index i) { order[i] = {leaf_of(centred(points.row(i))), i}; });
  std::sort(order.begin(), order.end());
  in_tasks([&](Index i) {
    const Index row = order[i].second;
    const Found found = search(centred(points.row(row)));
    nearest[row] = labels_[found.point[0]];
    second[row] = labels_[found.point[1]];
  });
}

#define BALCORE_TREE(Label)                                                                  \
  template class LabelledTree<Label>;                                                        \
  template LabelledTree<Label>::LabelledTree(Matrix<const float>, Span<const Label>, Index,  \
                                             const std::function<void()>&);                  \
  template LabelledTree<Label>::LabelledTree(Matrix<const double>, Span<const Label>, Index, \
                                             const std::function<void()>&);
BALCORE_TREE(std::uint8_t)
BALCORE_TREE(std::int64_t)

}  // namespace balcore
