// Where an index looks for troughs, and what it counts.
#pragma once

#include <algorithm>
#include <cmath>

#include "absorption/normalise.hpp"

namespace balcore {

// One index of one ion. Positions are on the rest-frame grid; velocities rise from blue to red.
struct Search {
  double blue, red;             // the ends of the range
  double first_position;        // of velocity[0], two pixels or more to the blue of the range
  Span<const double> velocity;  // at each whole step from there, to as far past the range's red end
  double width;                 // a trough is at least this wide, in km/s
  float threshold;              // and its ratio stays below this
  float reference;              // the index integrates 1 - ratio / reference
  bool whole_trough;            // the first `width` of a trough counts too
  float min_chi2;               // of a trough against the continuum, for each pixel
  float min_sigmas;  // by which a trough's weighted mean lies below the threshold; 0 for no test

  // A trough spans more than this many bins of `bin` pixels, wherever it lies in the range.
  Index too_few_bins(Index bin) const {
    const Index last = velocity.size() - 1;
    const double widest_pixel =
        std::max(velocity[1] - velocity[0], velocity[last] - velocity[last - 1]);
    return static_cast<Index>(width / (1.001 * widest_pixel * static_cast<double>(bin)));
  }

  double velocity_at(double position) const {
    const double place = position - first_position;
    const Index below = static_cast<Index>(place);
    const double fraction = place - static_cast<double>(below);
    return velocity[below] + fraction * (velocity[below + 1] - velocity[below]);
  }
};

// The part of one spectrum that lies in a search's range, as pixels 0 to size().
class Stretch {
 public:
  Stretch(const Batch& batch, const Normalised& normalised, Index spectrum, const Search& search)
      : search_(search) {
    const Extent extent = normalised.extent[spectrum];
    const double origin = batch.origin[spectrum];
    const auto pixel = [&](double place) {
      return static_cast<Index>(
          std::clamp(place, static_cast<double>(extent.start), static_cast<double>(extent.stop)));
    };
    const Index start = pixel(std::floor(search.blue - origin + 0.5));
    const Index stop = pixel(std::ceil(search.red - origin + 0.5));
    first_edge_ = origin + static_cast<double>(start) - 0.5;
    offset_ = batch.offsets[spectrum] + start;
    size_ = stop - start;
    ends_ = {batch.offsets[spectrum] + extent.start, batch.offsets[spectrum] + extent.stop};
    fastest_ = search.velocity_at(search.blue);
    slowest_ = search.velocity_at(search.red);
    if (size_ > 0) {
      const double place = first_edge_ - search.first_position;
      velocity_ = &search.velocity[static_cast<Index>(place)];
      fraction_ = place - std::floor(place);
    }
    ratio = of(normalised.ratio);
    weight = of(normalised.weight);
    state = of(normalised.state);
  }

  Index size() const { return size_; }

  // The spectrum's extent, counted from the stretch's first pixel.
  Extent ends() const { return {ends_.start - offset_, ends_.stop - offset_}; }

  // Keeps only the pixels from `start` to `stop` or the end.
  void crop(Index start, Index stop) {
    stop = std::min(stop, size_);
    ratio = ratio.slice(start, stop);
    weight = weight.slice(start, stop);
    state = state.slice(start, stop);
    first_edge_ += static_cast<double>(start);
    velocity_ += start;
    offset_ += start;
    size_ = stop - start;
  }

  // The stretch's part of an array that has one value for each pixel of the batch.
  template <class T>
  Span<T> of(Span<T> pixels) const {
    return pixels.slice(offset_, offset_ + size_);
  }

  // The velocity of pixel i's blue edge, kept within the range.
  double edge(Index i) const {
    const double velocity = velocity_[i] + fraction_ * (velocity_[i + 1] - velocity_[i]);
    return std::min(std::max(velocity, fastest_), slowest_);
  }

  bool reaches_both_ends() const {
    return size_ > 0 && first_edge_ <= search_.blue &&
           first_edge_ + static_cast<double>(size_) >= search_.red;
  }

  // False if the data are too few to hold even one trough: then 0 would not mean "none found".
  bool measurable() const {
    Index missing = 0;
    each_flagged(state, pixel::missing, [&](Index) { ++missing; });
    return measurable(missing);
  }

  bool measurable(Index missing) const {
    if (size_ == 0) return false;
    const double present = static_cast<double>(size_ - missing) / static_cast<double>(size_);
    return present * (edge(size_) - edge(0)) > search_.width;
  }

  Span<const float> ratio, weight;
  Span<const Flags> state;

 private:
  const Search& search_;
  double first_edge_;
  Index offset_, size_;
  Extent ends_;  // counted from the start of the batch, as offset_ is
  double fastest_, slowest_;
  const double* velocity_ = nullptr;  // the search's, from the last step before the first edge
  double fraction_ = 0;               // of a step, from there to that edge
};

}  // namespace balcore
