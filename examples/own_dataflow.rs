//! Puts streamsig's operators into a timely dataflow of your own: two workers read a day of text at a time, and the
//! program prints how near two words are at the end of each day.
//!
//! Run it with `cargo run --example own_dataflow`.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use streamsig::{Change, Config, SignWords, Signature};
use timely::dataflow::operators::vec::Map;
use timely::dataflow::operators::{Exchange, Input, Inspect, Probe};
use timely::dataflow::{InputHandle, ProbeHandle};

const DAYS: [[&str; 2]; 3] = [
    ["The mouse ate the cheese.", "The keyboard was plugged in."],
    ["A wireless mouse was plugged in.", "A wireless keyboard broke."],
    ["A wireless keyboard was on sale.", "A wireless mouse broke."],
];

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let workers = timely::execute(timely::Config::process(2), |worker| -> Result<(), streamsig::Error> {
        let (index, probe) = (worker.index(), ProbeHandle::new());
        let newest = Rc::new(RefCell::new(HashMap::<String, Signature>::new()));
        let (mut lines, seen) = (InputHandle::new(), newest.clone());
        worker.dataflow::<usize, _, _>(|scope| {
            let changes =
                scope.input_from(&mut lines).container::<Vec<String>>().sign_words(&Config::new().min_count(1))?;
            changes
                .flat_map(|change| match change {
                    Change::Signed(entry) => Some((entry.key, entry.signature)),
                    _ => None,
                })
                .exchange(|_| 0)
                .inspect(move |(word, signature)| drop(seen.borrow_mut().insert(word.clone(), signature.clone())))
                .probe_with(&probe);
            Ok(())
        })?;

        for (day, texts) in DAYS.iter().enumerate() {
            lines.send(texts[index].to_owned());
            lines.advance_to(day + 1);
            worker.step_or_park_while(None, || probe.less_than(lines.time()));
            if let (Some(mouse), Some(keyboard)) = (newest.borrow().get("mouse"), newest.borrow().get("keyboard")) {
                println!("day {day}: mouse and keyboard have a cosine of about {:.2}", mouse.cosine(keyboard));
            }
        }
        Ok(())
    })?;
    workers.join().into_iter().try_for_each(|outcome| Ok(outcome??))
}
