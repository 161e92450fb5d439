// Blocks of a delimited file, for R/source-read-delimited.R.
#include "bindings/r_views.h"

#include "text/records.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

Notation notation_from(SEXP layout) { return {text(layout, "dec")[0], text(layout, "thousands")}; }

Layout layout_from(SEXP layout) {
  return {text(layout, "sep")[0],
          text(layout, "quote")[0],
          flag(layout, "backslashes"),
          whole(layout, "fields"),
          notation_from(layout),
          Rcpp::as<std::vector<std::string>>(element(layout, "na")),
          doubles(element(layout, "na_numbers")),
          NA_REAL};
}

// Up to the last line end that is surely whole: a line feed may yet follow a carriage return.
std::string_view whole_lines(std::string_view bytes) {
  if (bytes.find('\0') != std::string_view::npos)
    Rcpp::stop("it has null bytes, so it is not text. Save it as CSV, RDS or Parquet.");
  if (!bytes.empty() && bytes.back() == '\r') bytes.remove_suffix(1);
  // Searching forwards is much the quicker, so a long last line is taken off in pieces.
  for (constexpr std::size_t kPiece = 4096; bytes.size() > kPiece; bytes.remove_suffix(kPiece)) {
    const std::string_view piece = bytes.substr(bytes.size() - kPiece);
    if (std::min(piece.find('\n'), piece.find('\r')) != std::string_view::npos) break;
  }
  return bytes.substr(0, bytes.find_last_of("\r\n") + 1);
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

// A raw vector of at least this size, which is kept for the next block.
SEXP buffer_in(const Rcpp::Environment& scratch, const char* name, Index bytes) {
  if (Rf_xlength(scratch.get(name)) <= bytes)
    scratch.assign(name, fresh_vector(RAWSXP, bytes + bytes / 8 + Index{kSpareBytes}));
  return scratch.get(name);
}

// A block is a raw vector, or the `bytes` of a file's `path` from an `offset`.
std::string_view joined(const Rcpp::List& blocks, SEXP scratch, const Executor& executor) {
  const auto size_of = [](SEXP block) {
    return TYPEOF(block) == VECSXP ? static_cast<Index>(number(block, "bytes")) : Rf_xlength(block);
  };
  Index total = 0;
  for (SEXP block : blocks) total += size_of(block);
  char* const first = reinterpret_cast<char*>(RAW(buffer_in(scratch, "text", total + kSpareBytes)));
  char* to = first;
  for (SEXP block : blocks) {
    const Index size = size_of(block);
    if (TYPEOF(block) == RAWSXP) std::copy_n(RAW(block), size, to);
    if (TYPEOF(block) == VECSXP) {
      const std::string path = text(block, "path");
      const double offset = number(block, "offset");
      const int count = executor.workers_for(4 * static_cast<double>(size));
      run_tasks(executor, count, count, [&](Index k, Worker&) {
        const Index at = k * size / count;
        if (!read_range(path, offset + static_cast<double>(at), (k + 1) * size / count - at,
                        to + at))
          throw std::runtime_error("it changed while it was being read.");
      });
    }
    to += size;
  }
  return {first, static_cast<std::size_t>(total)};
}

// The values as a view, after they have been made integers in place if they are `whole`.
Rcpp::RObject view_of_values(SEXP buffer, double* values, Index rows, bool whole) {
  char* bytes = reinterpret_cast<char*>(values);
  for (Index i = 0; whole && i < rows; ++i) {
    const int value = std::isnan(values[i]) ? kMissingInteger : static_cast<int>(values[i]);
    std::memcpy(bytes + i * sizeof(int), &value, sizeof(int));
  }
  return view_of(buffer, bytes - reinterpret_cast<char*>(RAW(buffer)), whole ? INTSXP : REALSXP,
                 rows);
}

}  // namespace

// The records of some blocks, as views that the next call with this `scratch` overwrites. `fields`
// count from 0, and `allowed` and `seen` are their sets of kinds. Text is codes with `levels`. A
// record that is faulty or unfinished starts the `rest`, on `next_line`.
Rcpp::List text_columns(const Rcpp::List& blocks, SEXP layout, const std::vector<int>& fields,
                        const std::vector<unsigned>& allowed, std::vector<unsigned> seen,
                        double line, SEXP scratch, int threads) {
  const Executor executor = executor_with(threads);
  const std::string_view bytes = joined(blocks, scratch, executor);
  std::vector<Column> columns(fields.size());
  for (std::size_t j = 0; j < fields.size(); ++j)
    columns[j] = {fields[j], allowed.at(j), seen.at(j)};
  SEXP buffer = R_NilValue;
  const auto room = [&](Index count) {
    buffer = buffer_in(scratch, "values", count * Index{sizeof(double)});
    return reinterpret_cast<double*>(RAW(buffer));
  };
  const TextTable table =
      read_records(whole_lines(bytes), layout_from(layout), columns, room, executor);
  Rcpp::List values(columns.size());
  Rcpp::List levels(columns.size());
  for (R_xlen_t j = 0; j < values.size(); ++j) {
    const Column& column = table.columns[j];
    seen[j] = column.seen;
    values[j] =
        view_of_values(buffer, column.values, table.rows, column.is_text() || seen[j] <= kInteger);
    if (column.is_text()) levels[j] = to_r(column.levels.cells);
  }
  for (Index i = 0; i < table.rows; ++i) table.lines[i] += line;
  const auto line_of = [line](Index own) {
    return own < 0 ? NA_REAL : line + static_cast<double>(own);
  };
  const double next_line = line_of(table.line_count);
  return Rcpp::List::create(
      Named("values") = values, Named("levels") = levels, Named("seen") = seen,
      Named("lines") = view_of_values(buffer, table.lines, table.rows, next_line < 0x1p31),
      Named("next_line") = next_line, Named("swallowing") = line_of(table.swallowing_line),
      Named("unclosed") = line_of(table.unclosed_line),
      Named("rest") = Rcpp::RawVector(table.end, bytes.data() + bytes.size()),
      Named("wrong_fields") = static_cast<double>(table.wrong_fields),
      Named("misfit_field") = static_cast<double>(table.misfit_field),
      Named("misfit") = to_r({table.misfit}));
}

// The first records' `cells`, the bytes up to each one's `end`, and the `next_line` after it.
Rcpp::List leading_records(const Rcpp::RawVector& block, SEXP layout, int count) {
  const Rcpp::Environment scratch = Rcpp::new_env();
  const std::string_view bytes = joined(Rcpp::List::create(block), scratch, executor_with(1));
  const std::vector<Record> records = first_records(whole_lines(bytes), layout_from(layout), count);
  Rcpp::List out(records.size());
  for (R_xlen_t k = 0; k < out.size(); ++k) {
    out[k] = named_list({{"cells", to_r(records[k].cells)},
                         {"end", static_cast<double>(records[k].end - bytes.data())},
                         {"next_line", static_cast<double>(records[k].next_line + 1)}});
  }
  return out;
}

// The `kinds` and the `values` of some cells. One that is NA has neither.
Rcpp::List read_cells(const Rcpp::CharacterVector& cells, SEXP layout) {
  const Notation notation = notation_from(layout);
  Rcpp::IntegerVector kinds(cells.size());
  Rcpp::NumericVector values(cells.size(), NA_REAL);
  std::string padded_cell;
  for (R_xlen_t k = 0; k < cells.size(); ++k) {
    SEXP string = STRING_ELT(cells, k);
    if (string == NA_STRING) continue;
    const std::size_t size = padded_cell.assign(CHAR(string)).size();
    padded_cell.resize(size + kSpareBytes);
    const Cell cell = read_cell({padded_cell.data(), size}, notation);
    kinds[k] = static_cast<int>(cell.kind);
    values[k] = cell.value;
  }
  return Rcpp::List::create(Named("kinds") = kinds, Named("values") = values);
}
