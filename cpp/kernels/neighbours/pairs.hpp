// The search of a table among itself, in which a pair's score serves both of its rows.
#pragma once

#include "kernels/neighbours/query.hpp"

namespace fastimpute {

// Fills lists[t] for each reference row rows[t]. It holds every target's search at once.
void search_pairs(const Screen& screen, std::span<const Index> rows, SearchOptions options,
                  std::span<std::vector<TopK>> lists, Runner& runner);

}  // namespace fastimpute
