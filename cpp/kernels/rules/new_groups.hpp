// What the rows of one call say of their groups.
#pragma once

#include <map>
#include <unordered_map>

#include "kernels/rules/rule_book.hpp"

namespace fastimpute {

// The values of the groups that a lookup has none for, or another than these rows show: an observed
// one, or the first that is settled.
class RuleBook::NewGroups {
 public:
  NewGroups(const RuleBook& book, MatrixView cells, MatrixView estimates, Task task)
      : book_(book), groups_(book.lookups_.size()) {
    for (const Lookup& rule : book.lookups_) {
      if (!rule.is_of_groups() || !book.chains_) continue;
      auto& groups = groups_[&rule - book.lookups_.data()];
      for (Index i = 0; i < cells.rows(); ++i) {
        const double key = cells(i, rule.key);
        if (std::isnan(key)) continue;
        const Range* known = rule.find(key);
        const double value = cells(i, rule.target);
        if (known && known->is_point() && std::abs(value - known->low) > 0) groups[key + 0.0];
        if (!std::isnan(value) || (known && !known->is_unknown())) continue;
        const double estimate = estimates(i, rule.target);
        Group& group = groups[key + 0.0];
        if (!std::isnan(estimate) && (task == Task::kFill || group.estimates.empty())) {
          group.estimates.push_back(estimate);
        }
      }
      for (Index i = 0; i < cells.rows() && !groups.empty(); ++i) {
        const auto at = groups.find(cells(i, rule.key) + 0.0);
        const double value = cells(i, rule.target);
        if (at == groups.end() || std::isnan(value)) continue;
        Range& range = at->second.range;
        range = range.is_unknown() || (range.is_point() && range.low == value) ? Range{value, value}
                                                                               : Range{};
      }
      std::erase_if(groups, [&](const auto& group) {  // there the others are typing errors
        const Range* known = rule.find(group.first);
        return known && known->is_point() && !group.second.range.is_point();
      });
      is_empty_ &= groups.empty();
    }
  }

  struct Group {
    Range range{kNaN, kNaN};
    std::vector<double> estimates;
  };

  bool is_empty() const { return is_empty_; }

  Group* find(const Lookup& rule, double key) {
    auto& groups = groups_[&rule - book_.lookups_.data()];
    const auto at = groups.find(key + 0.0);
    return at == groups.end() ? nullptr : &at->second;
  }

  // The mean of the group's estimates, or their commonest level.
  double pooled(const Group& group, Index column) const {
    std::map<double, Index> votes;
    double mean = 0;
    for (const double one : group.estimates) ++votes[std::round(one)], mean += one;
    if (column >= book_.n_categories_ || votes.empty()) return mean / group.estimates.size();
    return std::ranges::max_element(votes, {}, [](const auto& vote) { return vote.second; })->first;
  }

 private:
  const RuleBook& book_;
  std::vector<std::unordered_map<double, Group>> groups_;
  bool is_empty_ = true;
};

}  // namespace fastimpute
