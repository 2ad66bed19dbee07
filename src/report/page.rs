//! A self-contained HTML page.

use std::fmt::Write as _;

use sha2::{Digest, Sha256};

use super::Plot;
use base64::prelude::{BASE64_STANDARD, Engine};

/// The series colours are Okabe and Ito's, which stay apart for colour-blind readers.
const STYLE: &str = "
:root { color-scheme: light dark; --paper: #fff; --ink: #1c2127; --faint: #59636e; --rule: #dde1e6;
  --c0: #0072b2; --c1: #d55e00; --c2: #009e73; --c3: #cc79a7; --c4: #e69f00; --c5: #56b4e9; --c6: #59636e }
@media (prefers-color-scheme: dark) { :root { --paper: #14181d; --ink: #e4e8ec; --faint: #9ba5b0; --rule: #30373f;
  --c0: #56b4e9; --c1: #f07c2b; --c2: #1fbf92; --c3: #dd8fbb; --c4: #f0e442; --c5: #4a80d0; --c6: #9ba5b0 } }
body { background: var(--paper); color: var(--ink); font: 16px/1.5 system-ui, sans-serif; margin: 0 auto;
  max-width: 68rem; padding: 1rem 1.25rem 4rem }
h2 { border-top: 1px solid var(--rule); margin-top: 2.5rem; padding-top: 1rem }
p { max-width: 48rem; overflow-wrap: anywhere }
a { color: var(--c0) }
nav ul { columns: 20rem; padding-left: 1.2rem }
.table { margin: 1rem 0; overflow-x: auto }
table { border-collapse: collapse; font-size: .9rem; font-variant-numeric: tabular-nums }
caption, figcaption { font-size: .95rem; font-weight: 600; padding-bottom: .3rem; text-align: left }
th, td { border-bottom: 1px solid var(--rule); padding: .25rem .7rem; text-align: left; unicode-bidi: isolate }
th { color: var(--faint); vertical-align: bottom }
.number { text-align: right }
@media (max-width: 40rem) {
  th, td { padding: .25rem .3rem }
  .wordy thead { display: none }
  .wordy tr { border-bottom: 1px solid var(--rule); display: flex; flex-wrap: wrap; padding: .4rem 0 }
  .wordy td { border: 0; padding: .1rem .3rem }
  .wordy td:not(.number) { flex-basis: 100% }
  .wordy td:first-child { font-weight: 600 }
  .wordy td + td::before { color: var(--faint); content: attr(data-column) ' ' }
}
.plots { display: grid; gap: 1.5rem; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr));
  margin: 1rem 0 }
figure { margin: 0 }
figure > svg { display: block; height: auto; width: 100% }
svg text { fill: var(--faint); font-size: 12px }
.grid { stroke: var(--rule) }
.legend { display: flex; flex-wrap: wrap; font-size: .85rem; gap: .1rem 1rem; list-style: none; margin: .3rem 0;
  padding: 0 }
.legend svg { margin-right: .3rem; vertical-align: middle }
";

/// Text that is safe between tags and in a quoted attribute. Control characters are shown, not obeyed.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => _ = write!(safe, "&#{};", u32::from(c)),
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => safe.extend(c.escape_default()),
            _ if c.is_control() => safe.extend(c.escape_default()),
            _ => safe.push(c),
        }
    }
    safe
}

/// A page that is written from top to bottom. Text is escaped; markup and scripts are not.
#[derive(Clone, Debug)]
pub struct Page {
    title: String,
    headings: Vec<String>,
    /// What comes before the first heading, and so before the list of contents.
    lead: String,
    body: String,
    /// The digests of the scripts that may run, as the content security policy names them.
    scripts: String,
}

impl Page {
    pub fn new(title: &str) -> Self {
        Self {
            title: escape(title),
            headings: Vec::new(),
            lead: String::new(),
            body: String::new(),
            scripts: String::new(),
        }
    }

    /// Adds HTML as it is.
    pub fn markup(&mut self, html: &str) {
        let part = if self.headings.is_empty() { &mut self.lead } else { &mut self.body };
        part.push_str(html);
        part.push('\n');
    }

    /// Starts a section.
    pub fn heading(&mut self, text: &str) {
        self.headings.push(escape(text));
        self.markup(&format!("<h2 id=\"s{}\">{}</h2>", self.headings.len(), escape(text)));
    }

    pub fn paragraph(&mut self, text: &str) {
        self.markup(&format!("<p>{}</p>", escape(text)));
    }

    /// Adds a table, with no caption if that is empty. A column of numbers is set flush right.
    pub fn table(&mut self, caption: &str, columns: &[impl AsRef<str>], rows: &[Vec<String>]) {
        let rows: Vec<_> = rows.iter().map(|row| row.iter().map(|cell| escape(cell)).collect()).collect();
        self.markup_table(caption, columns, &rows);
    }

    /// Adds a table whose cells are HTML.
    pub fn markup_table(&mut self, caption: &str, columns: &[impl AsRef<str>], rows: &[Vec<String>]) {
        let is_number = |cell: &String| cell.chars().all(|c| c.is_ascii_digit() || ".,-+%".contains(c));
        let numeric = |at: usize| rows.iter().filter_map(|row| row.get(at)).all(is_number);
        let classes: Vec<_> = (0..columns.len()).map(|at| if numeric(at) { " class=\"number\"" } else { "" }).collect();
        // Several columns of words do not fit side by side on a phone. There each cell gets its own line and name.
        let is_wordy = classes.iter().filter(|class| class.is_empty()).count() > 2;
        let mut html = format!("<div class=\"table{}\"><table>", if is_wordy { " wordy" } else { "" });
        if !caption.is_empty() {
            let _ = write!(html, "<caption>{}</caption>", escape(caption));
        }
        html.push_str("<thead><tr>");
        for (column, class) in columns.iter().zip(&classes) {
            let _ = write!(html, "<th{class}>{}</th>", escape(column.as_ref()));
        }
        html.push_str("</tr></thead><tbody>\n");
        for row in rows {
            html.push_str("<tr>");
            for ((cell, class), column) in row.iter().zip(&classes).zip(columns) {
                let name =
                    if is_wordy { format!(" data-column=\"{}\"", escape(column.as_ref())) } else { String::new() };
                let _ = write!(html, "<td{class}{name}>{cell}</td>");
            }
            html.push_str("</tr>\n");
        }
        self.markup(&(html + "</tbody></table></div>"));
    }

    /// Adds plots side by side, as far as the window allows.
    pub fn plots(&mut self, plots: &[Plot]) {
        self.markup(&format!("<div class=\"plots\">{}</div>", plots.iter().map(Plot::html).collect::<String>()));
    }

    /// Adds a module that runs once the page is read, and its style. No other script can run.
    pub fn script(&mut self, code: &str, style: &str) {
        // A browser hashes the script as it has parsed it, with line feeds alone.
        let code = code.replace('\r', "");
        let _ = write!(self.scripts, " 'sha256-{}'", BASE64_STANDARD.encode(Sha256::digest(&code)));
        self.markup(&format!("<style>{style}</style>\n<script type=\"module\">{code}</script>"));
    }

    /// The whole document. One with more than three sections lists them.
    pub fn html(&self) -> String {
        let Self { title, headings, lead, body, scripts } = self;
        let links = headings.iter().zip(1..).map(|(text, at)| format!("<li><a href=\"#s{at}\">{text}</a></li>"));
        let contents =
            if headings.len() > 3 { format!("<nav><ul>{}</ul></nav>\n", links.collect::<String>()) } else { "".into() };
        format!(
            "<!doctype html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
             <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
             <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'; \
             script-src{scripts}\">\n\
             <title>{title}</title>\n<style>{STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>\n\
             {lead}{contents}{body}</body>\n</html>\n"
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_never_becomes_markup() {
        assert_eq!(escape("<a b='c'>&\"\u{1b}"), "&#60;a b=&#39;c&#39;&#62;&#38;&#34;\\u{1b}");
        let mut page = Page::new("<x>");
        page.heading("<x>");
        page.paragraph("<x>");
        page.table("<x>", &["<x>", "n"], &[vec!["<x>".into(), "1,024".into()]]);
        assert!(!page.html().contains("<x>"));
        assert!(page.html().contains("<td>&#60;x&#62;</td><td class=\"number\">1,024</td>"));
    }
}
