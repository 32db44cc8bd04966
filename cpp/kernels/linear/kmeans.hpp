// A rough clustering, to start a mixture from.
#pragma once

#include "support/table.hpp"

namespace fastimpute {

// Lloyd's rounds on the completed table, from centres at the `seeds` rows. Returns each row's
// cluster.
IndexVector cluster_rows(const Table& table, const Vector& gap_values, const IndexVector& seeds,
                         Index n_rounds, Runner& runner);

}  // namespace fastimpute
