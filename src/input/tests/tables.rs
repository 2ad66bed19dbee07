use super::*;

#[test]
fn tables_as_people_save_them_are_alike() {
    let forms = [
        "id,text\n1,\"a, b\"\n2,c\n",
        "id;text\r\n1;a, b\r\n;\r\n2;c",
        "id\ttext\r1\ta, b\r\r2\tc\r",
        "\u{feff}sep=|\nid|text\n1|a, b\n2|c\n",
        "Export of posts,,\n,,\n ID , TEXT ,\n1,\"a, b\",\n2,c,\n",
        "\"text\",\"id\"\n\"a, b\", \"1\" \n\"text\",\"id\"\nc,2\n",
    ];
    for form in forms {
        for name in ["a.csv", "a"] {
            let outcome = read(name, form, &with_ids());
            assert!(outcome.texts == ["a, b", "c"] && outcome.labels == ["1", "2"], "{form:?} as {name}: {outcome:?}");
        }
    }
    assert_eq!(texts("a.csv", "text\na, b\n\"c\nd\"\n"), ["a, b", "c\nd"]);
}

#[test]
fn quotes_in_a_tab_separated_file_can_be_plain_text() {
    let rows = "id\ttext\n1\t\"Hi,\" she said\n2\t\"open\n3\t\"a \"\"b\"\"\"\n";
    assert_eq!(texts("a.tsv", rows), ["\"Hi,\" she said", "\"open", "a \"b\""]);
}

#[test]
fn a_bad_row_costs_only_itself() {
    let rows = "id,text\n1,\"two\nlines\"\n2,a,b\n3\n4,\"open\n5,\"fine\"\n6,\"never closed\n7,last\n";
    let outcome = read("a.csv", rows, &skipping(ReadOptions::default()));
    assert_eq!(outcome.rejected_lines(), [4, 5, 6, 8]);
    assert_eq!(outcome.texts, ["two\nlines", "fine", "last"]);
}

#[test]
fn a_missing_column_lists_the_others() {
    let message = read("a.csv", "A title\nid;body\n1;a\n", &skipping(ReadOptions::default())).message();
    assert_eq!(
        message,
        "a.csv, line 2: there is no field \"text\"; the fields are \"id\", \"body\" (choose with --text-field)"
    );
    assert!(read("a", "id,body\n1,a\n2,b\n", &ReadOptions::default()).notices[0].contains("--text-field"));
    assert!(read("a.csv", "text,text\na,b\n", &ReadOptions::default()).message().contains("more than one column"));
}

#[test]
fn an_ambiguous_date_is_never_skipped() {
    let outcome = read("a.csv", "day,text\n01/02/2024,a\n", &skipping(dated(Some("day"), ReadOptions::default())));
    assert!(outcome.message().contains("'%d/%m/%Y' or '%m/%d/%Y'"));
    assert_eq!(texts("a.csv", "day,text\n01/02/2024,a\n"), ["a"]);
}

#[test]
fn whatever_is_quoted_properly_is_read_back() {
    for mut rng in seeds(200) {
        let delimiter = *[",", ";", "\t"].choose(&mut rng).unwrap();
        let mut cell = || mixture(&mut rng, &["a", "é", ",", ";", "\t", "\"", "\n", " "], 6);
        let rows: Vec<_> = (0..6).map(|_| [cell(), cell(), cell() + "x"]).collect();
        let quote = |cell: &String| match cell.contains(['"', '\n']) || cell.contains(delimiter) {
            true => format!("\"{}\"", cell.replace('"', "\"\"")),
            false => cell.clone(),
        };
        let body: String = rows.iter().map(|row| row.each_ref().map(quote).join(delimiter) + "\n").collect();
        let text = format!("a{delimiter}text{delimiter}z\n{body}");
        let outcome = read_both_ways(text.as_bytes(), &in_format(Format::Csv), &mut rng);
        assert_eq!(outcome.texts, rows.iter().map(|row| row[1].clone()).collect::<Vec<_>>());
    }
}

#[test]
fn whatever_is_escaped_by_backslashes_is_read_back() {
    for mut rng in seeds(200) {
        let mut cell = || mixture(&mut rng, &["a", ",", "\"", "\\", "\n", " "], 6);
        let cells: Vec<_> = ["say \"x\" y".to_owned()].into_iter().chain((0..6).map(|_| cell() + "x")).collect();
        let row = |cell: &String| format!("1,\"{}\"\n", cell.replace('\\', "\\\\").replace('"', "\\\""));
        let text = format!("id,text\n{}", cells.iter().map(row).collect::<String>());
        assert_eq!(read_both_ways(text.as_bytes(), &in_format(Format::Csv), &mut rng).texts, cells);
    }
}

#[test]
fn the_inner_lines_of_a_bad_row_are_no_records() {
    for cell in
        ["\"a \"b\" c\nx,inner\ny,end\"", "\"a \"b\", c\n\"x\" said,inner\ny,end\"", "\"5\" nails\nx,inner\ny,end\""]
    {
        let outcome = read("a.csv", format!("id,text\n1,{cell}\n2,\"good\"\n"), &skipping(ReadOptions::default()));
        assert!(outcome.texts == ["good"] && outcome.rejected_lines() == [2], "{cell}: {outcome:?}");
    }
}

#[test]
fn columns_go_by_number_unless_a_header_has_numbers_for_names() {
    for table in [
        "1\ta, b\n2\tc\n",
        "1;a, b\n2;c\n",
        "\"x;y\",\"a, b\"\n2,c\n",
        "0,1\n5,\"a, b\"\n6,c\n",
        ",0,1\n0,5,\"a, b\"\n1,6,c\n",
    ] {
        assert_eq!(read("a", table, &with_text("1")).texts, ["a, b", "c"], "{table}");
    }
    assert_eq!(read("a.csv", "id,2020\n1,a\n", &with_text("2020")).texts, ["a"]);
    assert_eq!(texts("a.csv", "Exported,2024-01-01\nid,text\n1,a\n"), ["a"]);
    assert_eq!(read("a.csv", "a,b\n,x\ny,z\n", &with_text("a|b,none")).texts, ["x", "y"]);
}
