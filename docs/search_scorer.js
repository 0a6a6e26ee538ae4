// The order of the site's search results. Sphinx counts all headings alike, so a page that is about the query
// would tie with every page that has one section on it. Here a match in the page's own title comes first.
var Scorer = {
  score: ([, heading, , , score]) => {
    const query = new URLSearchParams(location.search).get("q") ?? "";
    const pageTitle = heading.split(" > ")[0].toLowerCase();
    return score + (pageTitle.includes(query.trim().toLowerCase()) ? 100 : 0);
  },
  // Sphinx needs the weights too.
  title: 15,
  partialTitle: 7,
  term: 5,
  partialTerm: 2,
  objNameMatch: 11,
  objPartialMatch: 6,
  objPrio: {},
  objPrioDefault: 0,
};
