// Kernel regression with learnt weights.
#include "kernels/attention.hpp"

#include "bindings/convert.hpp"

namespace fastimpute {
namespace {

using DonorArrays = std::tuple<Array, Array, Array>;

Donors to_donors(const DonorArrays& arrays, Index cols) {
  const MatrixView values = to_view(std::get<0>(arrays), kAnySize, cols, "values");
  return {values, to_view(std::get<1>(arrays), values.rows(), values.cols(), "places"),
          to_view(std::get<2>(arrays), values.rows(), values.cols(), "bases")};
}

py::array learn_attention(const DonorArrays& arrays, const Array& start, const IndexArray& batches,
                          double decay, const py::object& context) {
  const Donors donors = to_donors(arrays, kAnySize);
  const Index d = donors.values.cols();
  const Matrix parameters = to_matrix(start, d, attention_width(d), "start");
  require(batches.ndim() == 2 && batches.size() > 0, "batches must be steps × rows");
  const IndexVector rows = to_indices(IndexArray(batches).reshape({batches.size()}), kAnySize,
                                      donors.values.rows(), "batches");
  const Training training{std::span(rows.data(), rows.size()), batches.shape(1), decay};
  return to_numpy(run(context, [&](Runner& runner) {
    return fit_attention(donors, parameters, training, runner);
  }));
}

py::array apply_attention(const Table& places, const Array& first_estimates,
                          const DonorArrays& arrays, const Array& fitted,
                          const py::object& context) {
  const Index d = places.cols();
  const Donors donors = to_donors(arrays, d);
  const Vector bases = to_vector(first_estimates, places.n_gaps(), "bases");
  const Matrix parameters = to_matrix(fitted, d, attention_width(d), "parameters");
  return to_numpy(run(context, [&](Runner& runner) {
    return fill_attention(places, bases, donors, parameters, runner);
  }));
}

}  // namespace

void bind_attention(py::module_& module) {
  module.def("fit_attention", learn_attention);
  module.def("fill_attention", apply_attention);
  module.attr("LOG_OF_ZERO") = kLogOfZero;
}

}  // namespace fastimpute
