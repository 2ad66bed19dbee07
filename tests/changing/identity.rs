//! Which files are inputs that the run knows, and which are new.

use crate::common::Scratch;
use crate::logs::{gzip, lines};

/// A run that has read 100 lines of `in/app.log`.
fn begun() -> Scratch {
    let scratch = Scratch::new();
    scratch.write("in/app.log", lines(0..100));
    scratch.resume("in");
    scratch
}

#[test]
fn a_log_is_recognized_after_every_kind_of_rotation() {
    let rotations = [
        "mv in/app.log in/app.log.1",
        "mv in/app.log in/anything",
        "cp in/app.log in/app.log.1 && : > in/app.log",
        "gzip in/app.log",
        "gzip -c in/app.log > in/app.log.2.gz && rm in/app.log",
        "mkdir in/old && gzip -c in/app.log > in/old/app-2024-01-31.log.gz && rm in/app.log",
        "ln in/app.log in/a && ln in/app.log in/z && rm in/app.log",
        "sleep 0.02 && cp -p in/app.log in/anything && rm in/app.log && touch in/anything.new",
    ];
    for rotation in rotations {
        let (scratch, grows) = (begun(), !rotation.contains("cp -p"));
        if grows {
            scratch.append("in/app.log", lines(100..110));
        }
        scratch.sh(rotation);
        scratch.append("in/app.log", lines(if grows { 110 } else { 100 }..200));
        assert!(scratch.resume("in").contains("was read before"), "{rotation}");
        scratch.holds(0..200);
        assert!(scratch.resume("in").contains("Nothing new"), "{rotation}");
    }
}

#[test]
fn a_copy_waits_until_its_original_has_gone() {
    let scratch = begun();
    let archive = gzip(lines(0..100));
    for (name, copy) in
        [("in/app.log.1", lines(0..100).into_bytes()), ("in/app.log.gz", archive[..archive.len() / 2].to_vec())]
    {
        scratch.write(name, copy);
        assert!(scratch.resume("in").contains(&format!("{name} is a copy of in/app.log")));
    }
    // The run counts some lines that copy-and-truncate then loses.
    scratch.append("in/app.log", lines(100..105));
    scratch.resume("in");
    scratch.sh("rm in/app.log.gz");
    scratch.write("in/app.log", lines(105..120));
    scratch.resume("in");
    scratch.holds(0..120);
}

#[test]
fn a_copy_also_waits_for_an_original_of_which_nothing_has_been_read() {
    let scratch = Scratch::new();
    scratch.write("in/app.log", lines(0..10));
    scratch.stops("in --max-record-bytes 2", &["longer than"]);
    scratch.sh("cp in/app.log in/app.log.1");
    scratch.resume("in --max-record-bytes 200");
    scratch.holds(0..10);
}

#[test]
fn a_log_that_is_named_by_itself_is_read_to_its_end_after_a_rotation() {
    let scratch = Scratch::new();
    scratch.write("app.log.7", lines(900..910));
    scratch.sh("touch -t 202001010000 app.log.7");
    scratch.write("app.log", lines(0..10));
    scratch.resume("app.log");
    scratch.append("app.log", lines(10..20));
    scratch.rename("app.log", "app.log.1");
    assert!(scratch.resume("").contains("app.log is not there"));
    scratch.write("app.log", lines(20..30));
    scratch.resume("app.log");
    scratch.holds(0..30);

    // A whole generation comes and goes between two runs, and then one that was empty when it was last seen.
    for (old, numbers) in [("app.log.2", 30..40), ("app.log.3", 40..40)] {
        scratch.rename("app.log", old);
        scratch.write("app.log", lines(numbers));
    }
    scratch.resume("app.log");
    scratch.append("app.log", lines(40..50));
    scratch.rename("app.log", "app.log.4");
    scratch.resume("");
    scratch.holds(0..50);
}

#[test]
fn logs_that_start_with_the_same_line_are_not_the_same() {
    for name in ["in/app.log", "in/app.log.1"] {
        let (scratch, log) = (Scratch::new(), |numbers| format!("end end\n{}", lines(numbers)));
        scratch.write("in/app.log", log(0..100));
        scratch.resume("in");
        scratch.rename("in/app.log", "elsewhere");
        scratch.write(name, log(100..105));
        scratch.resume("in");
        scratch.holds(0..105);
    }
}

#[test]
fn a_folder_is_recognized_on_another_disk() {
    for copy in ["cp -a in disk && rm -r in", "cp -r in disk && rm -r in", "cp -a in disk", "cp -r in disk"] {
        let scratch = begun();
        scratch.write("in/below/other.log", lines(100..150));
        scratch.resume("in");
        scratch.sh(copy);
        scratch.append("disk/app.log", lines(150..160));
        scratch.resume("disk");
        scratch.holds(0..160);
    }
}

#[test]
fn a_new_file_under_an_old_name_is_new() {
    for replacement in ["mv in/app.log elsewhere", "rm in/app.log", ": > in/app.log"] {
        let scratch = begun();
        scratch.sh(replacement);
        scratch.append("in/app.log", lines(100..130));
        scratch.resume("in");
        scratch.holds(0..130);
    }
}

#[test]
fn an_edit_stops_the_run_until_it_is_undone_or_retired() {
    for edit in ["sed -i s/r7/x7/ in/app.log", "head -n 3 in/app.log > short && cat short > in/app.log"] {
        let scratch = begun();
        scratch.sh(edit);
        scratch.write("in/other.log", lines(100..110));
        scratch.stops("in", &["app.log", "has changed", "--retire"]);
        scratch.resume("in --retire in/app.log");
        scratch.append("in/app.log", lines(500..510));
        scratch.sh("gzip in/app.log");
        scratch.write("in/app.log", lines(110..120));
        scratch.resume("in");
        scratch.holds(0..120);
    }
    let scratch = begun();
    scratch.sh("sed -i.bak s/r7/x7/ in/app.log");
    scratch.stops("in", &["edited copy", "app.log.bak"]);
    scratch.rename("in/app.log.bak", "in/app.log");
    assert!(scratch.resume("in").contains("Nothing new"));
    scratch.fails("run in --resume --retire in/typo --out run", 2, &["in/typo"]);
    scratch.fails("run in --retire in/app.log --out other", 2, &["--resume"]);
}

#[test]
fn where_only_the_content_is_the_same_the_user_decides() {
    for (copy, inputs) in [("cat in/app.log > in/batch && rm in/app.log", "in"), ("cp -r in disk", "disk")] {
        let scratch = begun();
        scratch.sh(copy);
        scratch.stops(inputs, &["may be that input or a duplicate", "--retire"]);
        scratch.resume(&format!("{inputs} --retire in/app.log"));
        assert_eq!(scratch.records(), 200);
    }
}

#[test]
fn a_duplicate_document_in_another_file_is_a_document() {
    let scratch = Scratch::new();
    for number in 1..=4 {
        scratch.sh("rm -f in/*");
        scratch.write(&format!("in/mail.{number}"), lines(0..20));
        scratch.ok("run in --key doc --resume --out run");
    }
    assert_eq!((scratch.records(), scratch.rows("pairs run").len()), (4, 3));

    for (name, numbers) in [("mon/index", 0..20), ("mon/b", 50..70), ("tue/index", 0..20), ("tue/c", 90..99)] {
        scratch.write(name, lines(numbers));
    }
    for day in ["mon", "tue"] {
        scratch.ok(&format!("run {day} --key doc --resume --out days"));
    }
    assert_eq!((scratch.rows("export days").len(), scratch.rows("pairs days").len()), (4, 1));
}

#[test]
fn a_missing_folder_is_an_error_and_an_empty_one_forgets_nothing() {
    let scratch = begun();
    scratch.rename("in", "away");
    scratch.stops("", &["the input in is missing", "--retire in"]);
    scratch.sh("mkdir in");
    scratch.resume("");
    scratch.sh("rmdir in && mv away in");
    assert!(scratch.resume("").contains("Nothing new"));
    scratch.sh("rm -r in");
    scratch.resume("--retire in");
    scratch.resume("");
    scratch.holds(0..100);
}

#[test]
fn the_checkpoint_forgets_files_that_have_come_and_gone() {
    let (scratch, mut sizes) = (Scratch::new(), Vec::new());
    for day in 0..6 {
        scratch.sh("rm -rf in");
        (500 * day..500 * (day + 1))
            .for_each(|number| scratch.write(&format!("in/{number}"), lines(number..number + 1)));
        scratch.resume("in --keep-epochs 1");
        sizes.push(scratch.read("run/checkpoint.json").len());
    }
    assert!(sizes[5] < sizes[1] + sizes[1] / 20, "{sizes:?}");
    scratch.holds(0..3000);
}
