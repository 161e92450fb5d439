// Blocks of a delimited file, for R/source-read-delimited.R.
#include "r_vectors.h"

#include "text/records.h"

using namespace fastirls;
using Rcpp::Named;

namespace {

std::string_view text_of(const Rcpp::RawVector& bytes) {
  const std::string_view text(reinterpret_cast<const char*>(bytes.begin()), bytes.size());
  if (text.find('\0') != std::string_view::npos) {
    Rcpp::stop("it has null bytes, so it is not text. Save it as CSV, RDS or Parquet.");
  }
  return text;
}

}  // namespace

// The whole records of a block as one string, and the bytes that are left over.
// [[Rcpp::export(rng = false)]]
Rcpp::List text_records(const Rcpp::RawVector& bytes, const std::string& separator, int fields,
                        double first_line, double header_line, bool at_end) {
  const Records records =
      split_records(text_of(bytes), {separator.at(0), fields, header_line}, first_line, at_end);
  return Rcpp::List::create(
      Named("text") = records.text, Named("lines") = records.lines,
      Named("fields") = records.fields,
      Named("rest") = Rcpp::RawVector(bytes.begin() + records.consumed, bytes.end()),
      Named("next_line") = records.next_line);
}

// The first records of a file, a string each.
// [[Rcpp::export(rng = false)]]
Rcpp::List leading_records(const Rcpp::RawVector& bytes, const std::string& separator, int count) {
  Records records =
      split_records(text_of(bytes), {separator.at(0), std::numeric_limits<int>::max(), 0}, 1, true);
  records.lines.resize(std::min<std::size_t>(records.lines.size(), count));
  std::vector<std::string> texts;
  for (std::size_t k = 0; k < records.lines.size(); ++k) {
    const std::size_t start = k == 0 ? 0 : records.ends[k - 1];
    texts.push_back(records.text.substr(start, records.ends[k] - start));
  }
  return Rcpp::List::create(Named("text") = texts, Named("lines") = records.lines,
                            Named("fields") = records.fields);
}
