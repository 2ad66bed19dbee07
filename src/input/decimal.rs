//! Decimal numbers to fixed point, with no floating point between.

/// More places than this would leave no room for a weight of 1.
pub const MAX_DECIMALS: u32 = 18;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fixed {
    pub value: i64,
    pub rounded: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DecimalError {
    NotANumber,
    /// As in `1,234`, where the comma may group thousands.
    AmbiguousComma,
    TooLarge,
}

/// `text` times 10^`decimals`. Halves round away from zero, so a number and its negation cancel exactly.
pub fn parse(text: &str, decimals: u32) -> Result<Fixed, DecimalError> {
    let (negative, text) = match text.strip_prefix(['-', '\u{2212}']) {
        Some(size) => (true, size),
        None => (false, text.strip_prefix('+').unwrap_or(text)),
    };
    let (mantissa, exponent) = match text.split_once(['e', 'E']) {
        Some((mantissa, exponent)) => (mantissa, exponent.parse::<i16>().map_err(|_| DecimalError::NotANumber)?),
        None => (text, 0),
    };
    let (whole, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = || whole.bytes().chain(fraction.bytes());
    if digits().next().is_none() || !digits().all(|byte| byte.is_ascii_digit()) {
        return Err(DecimalError::NotANumber);
    }
    let could_be_thousands = fraction.len() == 3 && (1..=3).contains(&whole.len()) && !whole.starts_with('0');
    if could_be_thousands && mantissa.len() == text.len() && mantissa.contains(',') {
        return Err(DecimalError::AmbiguousComma);
    }
    // How many of the digits stand before the point once the number is scaled.
    let kept = whole.len() as i64 + i64::from(exponent) + i64::from(decimals);
    let (mut size, mut rounded, mut round_up) = (0_i64, false, false);
    let shifted = |size: i64, digit: u8| size.checked_mul(10)?.checked_add(i64::from(digit));
    for (place, digit) in (0..).zip(digits().map(|byte| byte - b'0')) {
        if place < kept {
            size = shifted(size, digit).ok_or(DecimalError::TooLarge)?;
        } else {
            rounded |= digit != 0;
            round_up |= place == kept && digit >= 5;
        }
    }
    if size != 0 {
        for _ in (whole.len() + fraction.len()) as i64..kept {
            size = shifted(size, 0).ok_or(DecimalError::TooLarge)?;
        }
    }
    let size = size.checked_add(i64::from(round_up)).ok_or(DecimalError::TooLarge)?;
    Ok(Fixed { value: if negative { -size } else { size }, rounded })
}
