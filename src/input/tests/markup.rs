use super::*;

fn article(wikitext: &str) -> String {
    let escaped = wikitext.replace('&', "&amp;").replace('<', "&lt;");
    let site = "<siteinfo><namespace key=\"6\" case=\"first-letter\">Datei</namespace></siteinfo>";
    let page = format!("<page><revision><text>old</text></revision><revision><text>{escaped}</text></revision></page>");
    texts("dump", format!("<mediawiki>{site}{page}</mediawiki>")).concat()
}

#[test]
fn wikitext_becomes_prose() {
    let cases = [
        ("'''Bold''' and ''slanted'' l''''eau'''", "Bold and slanted l'eau"),
        ("a [[ship]]s, [[Port|harbour]] and [[wikt:sea|seas]]", "a ships, harbour and seas"),
        ("a{{Box|x={{{1|}}}|y={{inner}}\n|}}b", "ab"),
        ("[[Datei:a.jpg|thumb|A [[ship]] at [http://a.b sea]]]text[[Category:X]][[fr:Mer]]", "text"),
        ("a\n{| class=x\n|-\n| cell {{t}}\n{|\n|inner\n|}\n|}\nb", "a\nb"),
        ("== Head ==\n* one\n#: two\n----\n__TOC__", "Head\none\ntwo"),
        ("a<ref name=\"x\"/> b<ref>{{cite}}</ref><!-- no --> <math>x^{2}}</math>c<br>d", "a b c d"),
        ("see [https://a.b the site][http://c.d] &mdash; <nowiki>[[x]]</nowiki>", "see the site — [[x]]"),
        (
            "1&minus;&alpha; [[:Category:A]] [[Bild:a.JPG|thumb|b]]<pre>{{</pre> c <pre>}}</pre>",
            "1−α Category:A {{ c }}",
        ),
        ("{|\n|a\n{{end}}\nb\n{{start}}\n|}", "b\n|}"),
        ("{{open and [[never <ref>closed", "open and never closed"),
    ];
    for (wikitext, prose) in cases {
        assert_eq!(article(wikitext), prose, "{wikitext}");
    }
}

#[test]
fn any_mixture_of_marks_keeps_the_words_before_it() {
    let marks =
        ["{{", "}}", "{{{", "[[", "]]", "|", "\n", "{|", "|}", "<ref>", "</ref>", "<", "'", "é", "[//", "]", ":", "__"];
    for mut rng in seeds(2000) {
        let text = format!("first\n{}", mixture(&mut rng, &marks, 30));
        assert!(article(&text).starts_with("first"), "{text}");
    }
}

#[test]
fn a_page_keeps_what_a_reader_sees() {
    let page = "<!DOCTYPE html><title>A &amp; B</title><style>p{}</style><svg/><p>W<b>or</b>d<br>two\n lines\
                <svg><svg></svg><text>no</text></svg><script>if (a<b) x('</p>')</script><td>1<td>2<!-- no -->";
    assert_eq!(texts("page", page), ["A & B\nWord\ntwo lines\n1\n2"]);
    let empty_tags = "<html><script src=\"a\"/><title/><p>a<svg><style/><path/>no</svg>é<textarea/>b<i>c";
    assert_eq!(texts("page", empty_tags), ["a\né\nbc"]);
    assert_eq!(texts("page", b"<html><script charset=utf-8></script><meta charset=iso-8859-9>Kap\xfd a"), ["Kapı a"]);
    let story = "<DOC><DOCNO>1</DOCNO><TEXT>A <B>b</B>ig <script>no</script>ship <style> sails</TEXT></DOC>";
    assert_eq!(texts("story", story), ["A big ship sails"]);
    assert_eq!(texts("story", "<DOC><DOCNO>1</DOCNO>Put <TITLE> or <BODY> here</DOC>"), ["Put\nor\nhere"]);
}
