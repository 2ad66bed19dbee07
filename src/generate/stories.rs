//! A year of short, readable, made-up news, from sentence patterns.

use jiff::ToSpan;
use jiff::civil::date;
use serde_json::json;

use crate::sketch::{Seed, Sequence};

const STORIES_A_DAY: usize = 3;
const SENTENCES: usize = 6;

/// The word that is an animal for the first half of the year, and a device for the second.
pub const CHANGING_WORD: &str = "mouse";

/// Each class of words, the more frequent first.
const CLASSES: [(&str, &str); 13] = [
    ("city", "London Paris Tokyo Cairo Lima Oslo Nairobi Delhi Sydney Toronto Madrid Seoul"),
    ("day", "Monday Tuesday Wednesday Thursday Friday Saturday Sunday"),
    ("month", "January February March April May June July August September October November December"),
    ("said", "said announced reported warned claimed insisted confirmed argued"),
    ("moved", "rose fell climbed dropped jumped slipped surged eased"),
    ("goods", "wheat coffee copper oil sugar rice cotton gold timber cocoa"),
    ("official", "minister mayor governor senator ambassador judge treasurer"),
    ("people", "farmers traders teachers nurses miners drivers students sailors"),
    ("number", "two three four five six seven eight nine ten twelve"),
    ("weather", "rain snow fog hail frost wind"),
    ("quality", "cheap new small fast quiet sturdy"),
    ("animal", "fox rabbit badger squirrel deer beaver hedgehog"),
    ("device", "keyboard printer laptop monitor scanner tablet router"),
];

/// A word that starts with `$` stands for one of that class.
const PATTERNS: [&str; 18] = [
    "The $official of $city $said that $goods prices $moved sharply on $day.",
    "On $day morning the $official flew to $city for talks with $people and $people.",
    "Exports of $goods $moved by $number percent last $month, the $official $said.",
    "Heavy $weather closed the airport in $city until $day night.",
    "Striking $people marched through $city for $number hours on $day.",
    "Demand for $goods $moved again in early $month.",
    "A ship with $number tonnes of $goods left $city last $day.",
    "Local $people $said that the $weather had ruined their plans.",
    "Forecasters expect more $weather in $city before $day.",
    "A former $official $said yesterday that wages $moved slightly since $month.",
    "Some $people in $city will vote for a new $official next $month.",
    "A wild $animal escaped into the woods near $city.",
    "Rangers watched a young $animal feeding beside the river on $day.",
    "The hungry $animal ate its way through $number gardens.",
    "A wireless $device went on sale in $city on $day.",
    "The firm will ship a $quality $device with every computer from $month onward.",
    "Owners plug the $device into a $quality adapter.",
    "Sales of the $quality $device $moved after $number weeks.",
];

/// A word of the class, the earlier ones more often.
fn pick(class: &str, is_late: bool, random: &mut Sequence) -> &'static str {
    let listed = CLASSES.iter().filter(|entry| entry.0 == class).flat_map(|entry| entry.1.split(' '));
    let changing = (class == if is_late { "device" } else { "animal" }).then_some(CHANGING_WORD);
    let words: Vec<_> = changing.into_iter().chain(listed).collect();
    words[random.below(words.len()).min(random.below(2 * words.len()))]
}

fn sentence(is_late: bool, random: &mut Sequence) -> String {
    let fill = |part: &str, random: &mut Sequence| {
        let Some(slot) = part.strip_prefix('$') else { return part.to_owned() };
        let (class, mark) = slot.split_at(slot.find([',', '.']).unwrap_or(slot.len()));
        format!("{}{mark}", pick(class, is_late, random))
    };
    PATTERNS[random.below(PATTERNS.len())].split(' ').map(|part| fill(part, random)).collect::<Vec<_>>().join(" ")
}

/// The stories as JSON Lines, each with a `date` and a `text`. The first of each month is sent again with a correction.
pub fn stories() -> String {
    let (mut random, mut lines, mut month) = (Sequence::new(Seed(0), "stories", 0), String::new(), 0);
    for day in date(2001, 1, 1).series(1.day()).take(365).flat_map(|day| [day; STORIES_A_DAY]) {
        let text: Vec<_> = (0..SENTENCES).map(|_| sentence(day.month() > 6, &mut random)).collect();
        let text = text.join(" ");
        lines += &format!("{}\n", json!({ "date": day.to_string(), "text": text }));
        if std::mem::replace(&mut month, day.month()) != month {
            let corrected = format!("CORRECTED: {}", text.replacen(" the ", " this ", 1));
            lines += &format!("{}\n", json!({ "date": day.to_string(), "text": corrected }));
        }
    }
    lines
}
