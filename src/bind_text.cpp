// Blocks of a delimited file, for R/source-read-delimited.R.
#include "r_vectors.h"

#include "text/records.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

Notation notation_from(SEXP layout) { return {text(layout, "dec")[0], text(layout, "thousands")}; }

Layout layout_from(SEXP layout) {
  return {text(layout, "sep")[0],
          text(layout, "quote")[0],
          whole(layout, "fields"),
          notation_from(layout),
          Rcpp::as<std::vector<std::string>>(element(layout, "na")),
          doubles(element(layout, "na_numbers"))};
}

// Up to the last line end that is surely whole: a line feed may yet follow a carriage return.
std::string_view whole_lines(const std::string& bytes) {
  if (bytes.find('\0') != std::string::npos)
    Rcpp::stop("it has null bytes, so it is not text. Save it as CSV, RDS or Parquet.");
  const std::size_t open = !bytes.empty() && bytes.back() == '\r' ? 1 : 0;
  const std::string_view closed(bytes.data(), bytes.size() - open);
  return closed.substr(0, closed.find_last_of("\r\n") + 1);
}

Rcpp::RObject to_r(const std::vector<std::string_view>& cells) {
  const Rcpp::RObject out = fresh_vector(STRSXP, static_cast<Index>(cells.size()));
  Rcpp::unwindProtect([&] {
    for (R_xlen_t k = 0; k < Rf_xlength(out); ++k)
      SET_STRING_ELT(out, k, Rf_mkCharLen(cells[k].data(), static_cast<int>(cells[k].size())));
    return R_NilValue;
  });
  return out;
}

// Text is codes with levels, which are added to `all`.
Rcpp::RObject joined_column(const std::vector<Part>& parts, std::size_t j, Column& all, Index rows) {
  const bool is_whole = all.is_text() || all.seen <= kInteger;
  Rcpp::RObject out = unmapped_vector(is_whole ? INTSXP : REALSXP, rows);
  int* integer = is_whole ? INTEGER(out) : nullptr;
  double* real = is_whole ? nullptr : REAL(out);
  const double missing = NA_REAL;
  for (const Part& part : parts) {
    std::vector<double> codes;
    for (const std::string_view level : part.columns[j].levels) codes.push_back(all.place(level) + 1);
    for (const double x : part.columns[j].values) {
      if (!is_whole) {
        *real++ = std::isnan(x) ? missing : x;
      } else if (std::isnan(x)) {
        *integer++ = kMissingInteger;
      } else {
        *integer++ = static_cast<int>(codes.empty() ? x : codes[static_cast<std::size_t>(x)]);
      }
    }
  }
  if (all.is_text()) out.attr("levels") = to_r(all.levels);
  return out;
}

}  // namespace

// The records of some raw vectors, joined. `fields` count from 0, and `allowed` and `seen` are
// their sets of kinds. A record that is faulty or unfinished starts the `rest`, on `next_line`.
// [[Rcpp::export(rng = false)]]
Rcpp::List text_columns(const Rcpp::List& blocks, SEXP layout, const std::vector<int>& fields,
                        const std::vector<int>& allowed, std::vector<int> seen, double line,
                        int threads) {
  std::string bytes;
  for (SEXP block : blocks) bytes.append(reinterpret_cast<char*>(RAW(block)), Rf_xlength(block));
  std::vector<Column> columns(fields.size());
  for (std::size_t j = 0; j < fields.size(); ++j)
    columns[j] = {fields[j], static_cast<unsigned>(allowed.at(j)), static_cast<unsigned>(seen.at(j))};
  const std::vector<Part> parts =
      read_records(whole_lines(bytes), layout_from(layout), columns, executor_with(threads));
  std::vector<double> lines;
  std::vector<double> swallowing;
  for (const Part& part : parts) {
    for (const Index own : part.lines) lines.push_back(line + static_cast<double>(own));
    if (part.swallowing_line >= 0)
      swallowing.push_back(line + static_cast<double>(part.swallowing_line));
    line += static_cast<double>(part.line_count);
  }
  Rcpp::List values(columns.size());
  for (std::size_t j = 0; j < columns.size(); ++j) {
    values[static_cast<R_xlen_t>(j)] =
        joined_column(parts, j, columns[j], static_cast<Index>(lines.size()));
    seen[j] = static_cast<int>(columns[j].seen);
  }
  const Part none{{}, {}, 0, bytes.data()};
  const Part& last = parts.empty() ? none : parts.back();
  return Rcpp::List::create(
      Named("values") = values, Named("seen") = seen, Named("lines") = lines,
      Named("next_line") = line, Named("swallowing") = swallowing,
      Named("rest") = Rcpp::RawVector(last.end, bytes.c_str() + bytes.size()),
      Named("wrong_fields") = static_cast<double>(last.wrong_fields),
      Named("misfit_field") = static_cast<double>(last.misfit_field),
      Named("misfit") = to_r({last.misfit.empty() ? "" : last.misfit}));
}

// The first records' `cells`, the bytes up to each one's `end`, and the `next_line` after it.
// [[Rcpp::export(rng = false)]]
Rcpp::List leading_records(const Rcpp::RawVector& block, SEXP layout, int count) {
  const std::string bytes(block.begin(), block.end());
  Rcpp::List out;
  for (const Record& record : first_records(whole_lines(bytes), layout_from(layout), count)) {
    out.push_back(Rcpp::List::create(Named("cells") = to_r(record.cells),
                                     Named("end") = static_cast<double>(record.end - bytes.data()),
                                     Named("next_line") = static_cast<double>(record.next_line + 1)));
  }
  return out;
}

// [[Rcpp::export(rng = false)]]
std::vector<int> cell_kinds(const std::vector<std::string>& cells, SEXP layout) {
  const Notation notation = notation_from(layout);
  std::vector<int> kinds(cells.size());
  for (std::size_t k = 0; k < cells.size(); ++k) kinds[k] = read_cell(cells[k], notation).kind;
  return kinds;
}
