//! One value of a row of results.

#[derive(Clone, Copy, Debug)]
pub enum Cell<'a> {
    Text(&'a [u8]),
    /// An array in JSON, and otherwise one text with commas and spaces between the items.
    List(&'a [&'a [u8]]),
    Integer(i64),
    /// Written with a fixed number of decimals.
    Real(f64),
    /// Written with the decimals that it needs, up to six.
    Count(f64),
    Empty,
}

impl<'a> From<&'a str> for Cell<'a> {
    fn from(text: &'a str) -> Self {
        Self::Text(text.as_bytes())
    }
}
