// Structs of vectors, one for each column, as a dict of NumPy arrays.
//
// Each member is one pair of arrays: all the columns' items end to end, and where each column's
// end.
#pragma once

#include "bindings/convert.hpp"

namespace fastimpute {

// An item that is a struct is stored as its words.
template <class Item>
using Stored = std::conditional_t<std::is_arithmetic_v<Item>, Item, std::int32_t>;
template <class Item>
constexpr Index kWords = sizeof(Item) / sizeof(Stored<Item>);

// In both, member(column) gives one column's vector.
template <class Column, class Member>
py::tuple to_part(std::vector<Column>& columns, const Member& member) {
  using Item = typename std::remove_reference_t<decltype(member(columns[0]))>::value_type;
  IndexVector ends(columns.size());
  Index end = 0;
  for (Index k = 0; k < ends.size(); ++k) {
    ends[k] = end += kWords<Item> * std::ssize(member(columns[k]));
  }
  py::array_t<Stored<Item>> items(end);
  auto* to = reinterpret_cast<char*>(items.mutable_data());
  for (Column& column : columns) {
    const std::vector<Item> own = std::move(member(column));  // freed as it is copied
    to = std::copy_n(reinterpret_cast<const char*>(own.data()), own.size() * sizeof(Item), to);
  }
  return py::make_tuple(items, to_numpy(std::move(ends)));
}

template <class Column, class Member>
void from_part(const py::handle& part, const char* name, std::vector<Column>& columns,
               const Member& member) {
  using Item = typename std::remove_reference_t<decltype(member(columns[0]))>::value_type;
  const py::tuple pair(py::reinterpret_borrow<py::object>(part));
  require(pair.size() == 2, "a part must be a pair of arrays");
  const ArrayOf<Stored<Item>> items{py::object(pair[0])};
  const IndexVector ends =
      to_indices(py::object(pair[1]), std::ssize(columns), items.size() + 1, name);
  for (Index k = 0, begin = 0; k < ends.size(); begin = ends[k++]) {
    require(ends[k] >= begin && (ends[k] - begin) % kWords<Item> == 0, "a part is damaged");
    std::vector<Item>& own = member(columns[k]);
    own.resize((ends[k] - begin) / kWords<Item>);
    std::copy_n(reinterpret_cast<const char*>(items.data() + begin), own.size() * sizeof(Item),
                reinterpret_cast<char*>(own.data()));
  }
}

}  // namespace fastimpute
