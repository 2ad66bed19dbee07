//! Bytes as text that a browser's `atob` reads.

const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

pub fn base64(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len().div_ceil(3) * 4);
    for group in bytes.chunks(3) {
        let word = group.iter().zip([16, 8, 0]).fold(0, |word, (&byte, shift)| word | usize::from(byte) << shift);
        let digit = |at: usize| if at <= group.len() { DIGITS[word >> (18 - 6 * at) & 63].into() } else { '=' };
        text.extend((0..4).map(digit));
    }
    text
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_length_is_padded() {
        let texts = [&b""[..], b"\xff", b"ab", b"abc", b"\xfb\xef\xbe\0"].map(super::base64);
        assert_eq!(texts, ["", "/w==", "YWI=", "YWJj", "++++AA=="]);
    }
}
