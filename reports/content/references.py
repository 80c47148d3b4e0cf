"""The works that the methods cite."""

from collections.abc import Iterable

from reports.content.elements import Figure, Paragraph, Part, Table, paragraph, plain, walk

# By how each is cited, without brackets.
_WORKS = {
    "Bentley et al. 2012": "Bentley, N., Kendrick, T.H., Starr, P.J. and Breen, P.A. 2012. "
    "Influence plots and metrics: tools for better understanding fisheries catch-per-unit-effort "
    "standardizations. ICES Journal of Marine Science 69: 84–88.",
    "Carvalho et al. 2021": "Carvalho, F., Winker, H., Courtney, D. and others. 2021. A cookbook "
    "for using model diagnostics in integrated stock assessments. Fisheries Research 240: 105959.",
    "Dunn and Smyth 1996": "Dunn, P.K. and Smyth, G.K. 1996. Randomized quantile residuals. "
    "Journal of Computational and Graphical Statistics 5: 236–244.",
    "Fox 1970": "Fox, W.W. 1970. An exponential surplus-yield model for optimizing exploited fish "
    "populations. Transactions of the American Fisheries Society 99: 80–88.",
    "Francis 2011": "Francis, R.I.C.C. 2011. Data weighting in statistical fisheries stock "
    "assessment models. Canadian Journal of Fisheries and Aquatic Sciences 68: 1124–1138.",
    "Hoffman and Gelman 2014": "Hoffman, M.D. and Gelman, A. 2014. The No-U-Turn sampler: "
    "adaptively setting path lengths in Hamiltonian Monte Carlo. Journal of Machine Learning "
    "Research 15: 1593–1623.",
    "Lindgren et al. 2011": "Lindgren, F., Rue, H. and Lindström, J. 2011. An explicit link "
    "between Gaussian fields and Gaussian Markov random fields: the stochastic partial "
    "differential equation approach. Journal of the Royal Statistical Society B 73: 423–498.",
    "Methot and Wetzel 2013": "Methot, R.D. and Wetzel, C.R. 2013. Stock synthesis: a biological "
    "and statistical framework for fish stock assessment and fishery management. Fisheries "
    "Research 142: 86–99.",
    "Meyer and Millar 1999": "Meyer, R. and Millar, R.B. 1999. BUGS in Bayesian stock "
    "assessments. Canadian Journal of Fisheries and Aquatic Sciences 56: 1078–1087.",
    "Mohn 1999": "Mohn, R. 1999. The retrospective problem in sequential population analysis: an "
    "investigation using cod fishery and simulated data. ICES Journal of Marine Science 56: "
    "473–488.",
    "Pella and Tomlinson 1969": "Pella, J.J. and Tomlinson, P.K. 1969. A generalized stock "
    "production model. Bulletin of the Inter-American Tropical Tuna Commission 13: 419–496.",
    "Punt et al. 2016": "Punt, A.E., Butterworth, D.S., de Moor, C.L., De Oliveira, J.A.A. and "
    "Haddon, M. 2016. Management strategy evaluation: best practices. Fish and Fisheries 17: "
    "303–334.",
    "Schaefer 1954": "Schaefer, M.B. 1954. Some aspects of the dynamics of populations important "
    "to the management of the commercial marine fisheries. Bulletin of the Inter-American "
    "Tropical Tuna Commission 1: 27–56.",
    "Thorson and Kristensen 2016": "Thorson, J.T. and Kristensen, K. 2016. Implementing a generic "
    "method for bias correction in statistical models using random effects, with spatial and "
    "population dynamics examples. Fisheries Research 175: 66–74.",
    "Vehtari et al. 2021": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. "
    "2021. Rank-normalization, folding, and localization: an improved R-hat for assessing "
    "convergence of MCMC. Bayesian Analysis 16: 667–718.",
}


def cited_in(parts: Iterable[Part]) -> list[Part]:
    """Returns the entry of each work that these parts cite, in the order of the alphabet."""
    words = []
    for part in walk(parts):
        if isinstance(part, Paragraph):
            words.append(plain(part.text))
        elif isinstance(part, Table | Figure):
            words.append(part.caption)
    text = " ".join(words).replace("(", "")
    return [paragraph(entry) for citation, entry in _WORKS.items() if citation in text]
