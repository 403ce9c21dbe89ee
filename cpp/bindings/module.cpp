#include <algorithm>
#include <array>
#include <cstdlib>

#include "bindings/arrays.hpp"
#include "core/simd.hpp"

namespace balcore::bindings {
namespace {

constexpr std::array<const char*, 3> level_names{"baseline", "avx2", "avx512"};

std::string current_level() { return level_names[static_cast<std::size_t>(simd::level.load())]; }

void cap_level(const std::string& name) {
  const auto found = std::find(level_names.begin(), level_names.end(), name);
  require(found != level_names.end(), "BALCORE_SIMD", "must be baseline, avx2 or avx512");
  simd::level = std::min(static_cast<simd::Level>(found - level_names.begin()), simd::best_level());
}

void bind_levels(py::module_& module) {
  module.def("simd_level", current_level);
  module.def("cap_simd_level", cap_level, "name"_a);
  if (const char* cap = std::getenv("BALCORE_SIMD"); cap && *cap) cap_level(cap);
}

}  // namespace
}  // namespace balcore::bindings

PYBIND11_MODULE(_kernels, module) {
  using namespace balcore::bindings;
  module.doc() = "balcore's compiled kernels. Private: use the functions that balcore exports.";
  bind_levels(module);
  bind_fits(module);
  bind_spectra(module);
  bind_nmf(module);
  bind_continuum(module);
  bind_joint_fit(module);
  bind_redshift(module);
  bind_absorption(module);
  bind_outflows(module);
  bind_absorbers(module);
  bind_emission(module);
  bind_windows(module);
  bind_neighbours(module);
  bind_population(module);
}
