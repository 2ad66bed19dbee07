use super::super::dates::Dates;
use super::super::decimal::{self, DecimalError, Fixed};
use super::super::error::Fault;
use super::*;

fn parse(text: &str, pattern: Option<&str>) -> Result<i64, Fault> {
    Dates::new(pattern.map(Into::into)).read(text, false)
}

#[test]
fn common_forms_are_recognized() {
    let same_moment = [
        "2024-03-05T14:07:09Z",
        "2024-03-05 14:07:09.987654321",
        "2024-03-05T19:37:09+05:30",
        "2024-03-05 09:07:09 -0500",
        "2024-03-05T15:07:09+01:00[Europe/Paris]",
        "20240305T140709Z",
        "20240305140709",
        "Tue, 5 Mar 2024 06:07:09 PST",
        "Tue, 05 Mar 2024 14:07:09 +0000 (UTC)",
        "Tue Mar 05 14:07:09 +0000 2024",
        "Tue Mar 05 2024 15:07:09 GMT+0100 (Central European Standard Time)",
        "March 5th, 2024 at 2:07:09 PM",
        " 5-MAR-2024 14:07:09.79",
        "1709647629",
        "1709647629.9",
        "1709647629999",
        "1709647629000000",
        "1709647629000000000",
    ];
    for text in same_moment {
        assert_eq!(parse(text, None).ok(), moment("2024-03-05T14:07:09Z"), "{text}");
    }
    let days = [
        ("1790", "1790-01-01"),
        ("1790.0", "1790-01-01"),
        ("2024-03", "2024-03-01"),
        ("Sept. 2024", "2024-09-01"),
        ("20240305", "2024-03-05"),
        ("2024/3/5", "2024-03-05"),
        ("2024年3月5日", "2024-03-05"),
        ("26-Feb-87", "1987-02-26"),
        ("25.12.2024", "2024-12-25"),
        ("12/25/2024", "2024-12-25"),
        ("2/2/2024 12:00 am", "2024-02-02"),
        ("0", "1970-01-01"),
    ];
    for (text, day) in days {
        assert_eq!(parse(text, None).ok(), moment(&format!("{day}T00:00:00Z")), "{text}");
    }
}

#[test]
fn what_is_no_date_is_malformed_and_what_is_ambiguous_asks() {
    for text in
        ["", "soon", "2023-02-29", "2024-13-01", "13/13/2024", "2024-01-01 25:00", "2024-01-01 10:00 XYZ", "May"]
    {
        assert!(matches!(parse(text, None), Err(Fault::Malformed(_))), "{text}");
    }
    for text in ["01/02/2024", "1.2.2024 10:30", "13/02/24", "45356"] {
        assert!(matches!(parse(text, None), Err(Fault::Unfit(cause)) if cause.contains("--time-format")), "{text}");
    }
    assert_eq!(parse("01/02/2024", Some("%d/%m/%Y")).ok(), moment("2024-02-01T00:00:00Z"));
    assert_eq!(parse("01/02/24 3:04 PM +0100", Some("%m/%d/%y %I:%M %p %z")).ok(), moment("2024-01-02T14:04:00Z"));
    assert_eq!(parse("45356", Some("%s")), Ok(45356));
}

#[test]
fn any_moment_reads_back_from_any_form() {
    let patterns = ["%FT%T%:z", "%a, %d %b %Y %T %z", "%a %b %d %T %z %Y", "%B %-d, %Y %-I:%M:%S %p %z"];
    for mut rng in seeds(1000) {
        let seconds = rng.random_range(-9_000_000_000..9_000_000_000);
        let offset = jiff::tz::Offset::from_seconds(rng.random_range(-48..56) * 900).unwrap();
        let mut fields = jiff::fmt::strtime::BrokenDownTime::from(
            offset.to_datetime(jiff::Timestamp::from_second(seconds).unwrap()),
        );
        fields.set_offset(Some(offset));
        let pattern = *patterns.choose(&mut rng).unwrap();
        let text = fields.to_string(pattern).unwrap();
        assert_eq!((parse(&text, None), parse(&text, Some(pattern))), (Ok(seconds), Ok(seconds)), "{text}");
    }
}

#[test]
fn decimals_are_exact() {
    let value = |text| decimal::parse(text, 4).map(|fixed| fixed.value);
    assert_eq!(
        ["1", "-0.1", "+.5", "2,5", "0,125", "1e-2", "1.5E3"].map(value),
        [10_000, -1000, 5000, 25_000, 1250, 100, 15_000_000].map(Ok)
    );
    assert_eq!(decimal::parse("-0.00005", 4), Ok(Fixed { value: -1, rounded: true }));
    assert_eq!(["", ".", "NaN", "1.2.3", "--1", "1e"].map(value), [Err(DecimalError::NotANumber); 6]);
    assert_eq!(["1,234", "1e15"].map(value), [Err(DecimalError::AmbiguousComma), Err(DecimalError::TooLarge)]);
}

#[test]
fn decimals_agree_with_integer_arithmetic() {
    for mut rng in seeds(1000) {
        let (millionths, decimals) = (rng.random_range(0..1_000_000_000_000_i64), rng.random_range(0..=6));
        let (text, unit) =
            (format!("{}.{:06}", millionths / 1_000_000, millionths % 1_000_000), 10_i64.pow(6 - decimals));
        let expected = Fixed { value: (millionths + unit / 2) / unit, rounded: millionths % unit != 0 };
        assert_eq!(decimal::parse(&text, decimals), Ok(expected));
        assert_eq!(
            decimal::parse(&format!("-{millionths}e-6"), decimals),
            Ok(Fixed { value: -expected.value, ..expected })
        );
    }
}

#[test]
fn the_first_number_of_a_column_gives_the_unit_of_all() {
    let column = |numbers: &[&str]| {
        let mut dates = Dates::default();
        numbers.iter().map(|number| dates.read(number, false)).collect::<Result<Vec<_>, _>>()
    };
    assert_eq!(
        column(&["0", "1709647629000", "86400000", "199411200000"]),
        Ok(vec![0, 1_709_647_629, 86_400, 199_411_200])
    );
    for unclear in [
        &["1709647629", "1709647629000"][..],
        &["1790", "1709647629"],
        &["86400000000"],
        &["240305"],
        &["2024030514"],
        &["7"],
    ] {
        assert!(matches!(column(unclear), Err(Fault::Unfit(cause)) if cause.contains("--time-format")), "{unclear:?}");
    }
    for bad in [&["20240230"][..], &["20240305", "20241301"], &["202403051407", "202403052507"]] {
        assert!(matches!(column(bad), Err(Fault::Malformed(_))), "{bad:?}");
    }
    assert_eq!(parse("86400000", Some("milliseconds")), Ok(86_400));
}

#[test]
fn weeks_ordinals_zones_and_short_years_follow_their_standards() {
    let cases = [
        ("2024-W10-2", None, "2024-03-05T00"),
        ("2021-W01", None, "2021-01-04T00"),
        ("2024-065", None, "2024-03-05T00"),
        ("2024-07-01T12:00[Europe/Paris]", None, "2024-07-01T10"),
        ("4 Jan 49 12:00 +0100", None, "2049-01-04T11"),
        ("Mon, 4 Jan 50 12:00 CET", None, "1950-01-04T11"),
        ("2024 00", Some("%Y %U"), "2024-01-01T00"),
        ("2024 10", Some("%Y %U"), "2024-03-10T00"),
        ("2024-W10", Some("%Y-W%V"), "2024-03-04T00"),
        ("0024-01-02", Some("%Y-%m-%d"), "0024-01-02T00"),
    ];
    for (text, pattern, hour) in cases {
        assert_eq!(parse(text, pattern).ok(), moment(&format!("{hour}:00:00Z")), "{text}");
    }
    assert!(parse("2023 366", Some("%Y %j")).is_err() && parse("2024 Nowhere/Town", Some("%Y %Q")).is_err());
    assert!(super::super::dates::check_pattern("%Y %a").is_err());
}
