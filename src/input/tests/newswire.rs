use super::*;

const GIGAWORD: &str = r#"<DOC id="NYT_ENG_19990401.0001" type="story" >
<HEADLINE>
Rain &AMP; wind
</HEADLINE>
<TEXT>
<P>
AT&T and R&amp;D
  said 1 < 2 and a <b or c> d.
</P>
<P>
``Caf&eacute;,'' he said.
</P>
</TEXT>
</DOC>
<DOC id="NYT19990402.0002" type="advis" >
<TEXT>
   First
paragraph.
   Second.
</TEXT>
</DOC>
"#;

const REUTERS: &str = r#"<!DOCTYPE lewis SYSTEM "lewis.dtd">
<REUTERS TOPICS="YES" LEWISSPLIT="TRAIN" NEWID="1">
<DATE> 2-MAR-1987 15:01:01.79&#5;&#5;F</DATE><TOPICS><D>tin</D><D>zinc</D></TOPICS>
<TEXT>&#2;
<TITLE>TIN UP</TITLE>
<DATELINE>    LONDON - </DATELINE><BODY>Tin rose at
Acme &lt;ACM>.
    Zinc fell.
&#3;</BODY></TEXT>
</REUTERS>
<REUTERS LEWISSPLIT="TEST" NEWID="2">
<DATE>31-MAR-1987 605:12:19.12</DATE>
<TEXT TYPE="BRIEF">&#2;
******<TITLE>ZINC DOWN
</TITLE>Blah blah blah.
</TEXT>
</REUTERS>
"#;

#[test]
fn gigaword_keeps_stories_unless_told_otherwise() {
    let outcome = read("a", GIGAWORD, &dated(None, with_ids()));
    assert_eq!(outcome.texts, ["AT&T and R&D said 1 < 2 and a <b or c> d.\n``Café,'' he said."]);
    assert_eq!(
        (outcome.labels[0].as_str(), outcome.times[0]),
        ("NYT_ENG_19990401.0001", moment("1999-04-01T00:00:00Z"))
    );
    assert_eq!((outcome.position.items, outcome.skipped["documents of type advis (see --doc-types)"]), (2, 1));
    let all =
        read("a", GIGAWORD, &ReadOptions { doc_types: vec!["all".into()], ..dated(None, with_text("headline,text")) });
    assert!(all.texts[0].starts_with("Rain & wind\nAT&T"));
    assert_eq!((all.texts[1].as_str(), all.times[1]), ("First paragraph.\nSecond.", moment("1999-04-02T00:00:00Z")));
}

#[test]
fn reuters_gives_its_body_or_else_its_title() {
    let outcome = read("a", REUTERS, &dated(None, with_ids()));
    assert_eq!(outcome.texts, ["Tin rose at Acme <ACM>.\nZinc fell.", "ZINC DOWN"]);
    assert_eq!(outcome.labels, ["1", "2"]);
    assert_eq!(outcome.times, ["1987-03-02T15:01:01Z", "1987-03-31T00:00:00Z"].map(moment));
    assert_eq!(read("a", REUTERS, &with_text("headline,text")).texts[1], "ZINC DOWN");
    let by =
        |field: &str| read("a", REUTERS, &ReadOptions { label: Label::Field(field.into()), ..ReadOptions::default() });
    assert_eq!(by("lewissplit").labels, ["TRAIN", "TEST"]);
    assert_eq!(by("topics").labels, ["tin zinc"]);
    assert!(by("author").message().contains("\"DATELINE\""));
}

#[test]
fn trec_has_padded_ids_and_several_texts() {
    let text = "<DOC>\n<DOCNO> AP880212-0004 </DOCNO>\n<1ST_LINE>x</1ST_LINE>\n<HEAD>Head</HEAD>\n\
                <TEXT>\n   One.\n</TEXT><TEXT>Two.</TEXT>\n</DOC>";
    let outcome = read("a", text, &dated(None, ReadOptions { text_field: "headline,text".into(), ..with_ids() }));
    assert_eq!((outcome.texts[0].as_str(), outcome.labels[0].as_str()), ("Head\nOne.\nTwo.", "AP880212-0004"));
    assert_eq!(outcome.times[0], moment("1988-02-12T00:00:00Z"));
}

#[test]
fn annotated_gigaword_gives_its_tokens() {
    let token =
        |word: &str, lemma: &str| format!("<token id=\"1\">\n <word>{word}</word><lemma>{lemma}</lemma></token>");
    let (first, second) = (token("Dogs", "dog") + &token("&amp;", "and"), token("1 1/2", "x"));
    let text = format!(
        "<FILE id=\"f\"><DOC id=\"a\" type=\"story\"><TEXT><P>(ROOT (NP Dogs))</P></TEXT><sentences>\
         <sentence id=\"1\">{first}</sentence><sentence id=\"2\">{second}</sentence></sentences></DOC></FILE>"
    );
    let outcome = read("a", &text, &ReadOptions::default());
    assert_eq!((outcome.content, outcome.texts[0].as_str()), (Content::Tokens, "Dogs &\n1\u{a0}1/2"));
    assert_eq!(read("a", &text, &with_text("lemma")).texts, ["dog and\nx"]);
}

#[test]
fn unclosed_documents_and_loose_text_are_malformed() {
    let text = "<DOC><TEXT>a\n<DOC><TEXT>b</TEXT></DOC>\nloose\n<doc id=\"c\">c</doc>\n<DOC><TEXT>d";
    let outcome = read("a", text, &skipping(ReadOptions::default()));
    assert_eq!(outcome.rejected_lines(), [1, 3, 5]);
    assert_eq!(outcome.texts, ["b", "c"]);
}

#[test]
fn a_document_of_endless_tags_is_refused() {
    let text = format!("<DOC>{}", "<P>".repeat(4 << 20));
    assert!(read("a", text, &skipping(ReadOptions::default())).message().contains("more than 4194304 tags"));
}

#[test]
fn wrapped_and_escaped_paragraphs_are_read_back() {
    for mut rng in seeds(200) {
        let mut word = || mixture(&mut rng, &["a", "é", "&", "<", ">", ";", "amp", "P"], 4);
        let paragraphs: Vec<Vec<_>> = (0..3).map(|_| (0..6).map(|_| word()).collect()).collect();
        let (open, close) = if rng.random() { ("<P>\n", "</P>\n") } else { ("   ", "") };
        let mut body = String::new();
        for words in &paragraphs {
            let wrapped: String =
                words.iter().map(|word| word.clone() + [" ", "\n"].choose(&mut rng).unwrap()).collect();
            body += &format!("{open}{}\n{close}", wrapped.trim_end().replace('&', "&amp;").replace('<', "&#60;"));
        }
        let text = format!("<DOC id=\"a\" type=\"story\" >\n<TEXT>\n{body}</TEXT>\n</DOC>\n").repeat(2);
        let expected = paragraphs.iter().map(|words| words.join(" ")).collect::<Vec<_>>().join("\n");
        assert_eq!(read_both_ways(text.as_bytes(), &in_format(Format::Sgml), &mut rng).texts, [expected.as_str(); 2]);
    }
}
