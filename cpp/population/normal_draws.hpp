// The photometric scatter of model quasars.
#pragma once

#include "core/span.hpp"

namespace balcore {

// The draws of NumPy's default_rng().standard_normal, to rounding, at several times its speed:
// the generator PCG64 (O'Neill 2014), through a ziggurat (Marsaglia and Tsang 2000) of 256 layers.
class NormalDraws {
 public:
  __extension__ using Wide = unsigned __int128;

  NormalDraws(Wide state, Wide increment) : state_(state), increment_(increment) {}

  // scattered[b, i] = values[b, i] + errors[b, i] × a draw. Each object takes its draws in turn.
  void scatter(Matrix<const double> values,  // (bands, objects)
               Matrix<const double> errors,  // (bands, objects)
               Matrix<double> scattered);    // (bands, objects) out

 private:
  Wide state_, increment_;
};

}  // namespace balcore
