//! `exprun lsp`, over its real protocol.

mod editor;

use std::fs;

use editor::{CURSOR, Editor, position_after};
use serde_json::{Value, json};

const NETWORK: &str = r#"use std.neurons
use std.plasticity
## How strongly the cells are driven.
param τ_m = 2 * 10 ms   # of the membrane
sweep gain in [1, 2, 3]
let scaled = gain * 1 mV
neuron Patch(leak = 1 nS) { state u = 0 mV }
neuron Cell(tau = 5 ms, bias: mV) {
  part soma = Patch()
  ## The potential.
  state v = 0 mV
  let flow = soma.leak * v
  tau * dv/dt = bias - v; spike when v > 1 V
}
fn twice(x) = 2 * x
fn uncalled(y) = y
population E = 4 of Cell(tau = τ_m, bias = twice(scaled))
population I = 2 of LifDelta()
connect E -> I as p { rule = all(), onto = v, w = pre.v / 2, plasticity = PairStdp(1 mV) }
protocol {
  record trace = E[0].v
  probe 1 ms as before
  set E.bias = 1 mV
  let active = E where flow > 0 pA
  report outcome { hz = mean(before.rate(I)), peak = max(p.x_pre), top = max(E.soma.u), end = max(trace.t) }
}
summary { plot outcome { x = gain, y = hz }; expect outcome.peak >= 0 }
"#;

/// The network with a cursor, which `passage` shows the place of.
fn network_at(passage: &str) -> String {
    let plain = passage.replace(CURSOR, "");
    assert!(NETWORK.contains(&plain), "{plain}");
    NETWORK.replacen(&plain, passage, 1)
}

/// The range of the first `word` from the start of `passage` on.
fn range_of(text: &str, passage: &str, word: &str) -> Value {
    let start = text.find(passage).unwrap() + passage.find(word).unwrap();
    json!({ "start": position_after(&text[..start]), "end": position_after(&text[..start + word.len()]) })
}

#[track_caller]
fn assert_only(diagnostics: &[Value], phrase: &str, range: &Value) {
    let [diagnostic] = diagnostics else { panic!("{diagnostics:?}") };
    assert!(diagnostic["message"].as_str().unwrap().contains(phrase), "{diagnostic}");
    assert_eq!(&diagnostic["range"], range);
}

#[test]
fn a_uri_that_is_not_escaped_is_understood_and_answered_as_it_was_spelt() {
    let mut editor = Editor::start();
    fs::create_dir(editor.folder.path().join("[été] 5%")).unwrap();
    editor.save("[été] 5%/cells.exp", "let n = 1 mV");
    let (name, text) = ("[été] 5%/main.exp", "use \"cells.exp\"\nlet a = n + 1 ms\nlet b = a");
    editor.type_in(name, text);
    assert_only(&editor.next_diagnostics(name), "same unit", &range_of(text, "1 ms", "1 ms"));
    let params = json!({ "textDocument": { "uri": editor.uri(name) }, "position": { "line": 2, "character": 8 } });
    assert_eq!(editor.ask("textDocument/definition", params)["result"]["uri"], editor.uri(name));
}

#[test]
fn diagnostics_follow_the_buffer() {
    let mut editor = Editor::start();
    editor.save("main.exp", "on disk, this is wrong");
    assert_eq!(editor.diagnostics("main.exp", NETWORK), [] as [Value; 0]);
    let text = "let a = 1\r\nlet 𝜏θ = \"🧠\"; let b = 1 mV + 2 ms\r\n";
    assert_only(&editor.diagnostics("main.exp", text), "same unit", &range_of(text, "2 ms", "2 ms"));
    editor.notify("textDocument/didClose", json!({ "textDocument": { "uri": editor.uri("main.exp") } }));
    assert_eq!(editor.next_diagnostics("main.exp"), [] as [Value; 0]);
    editor.quit();
}

#[test]
fn columns_count_in_the_agreed_encoding() {
    for (encoding, column) in [("utf-8", 13), ("utf-16", 10), ("utf-32", 9)] {
        let mut editor = Editor::uninitialised();
        let offer = json!({ "capabilities": { "general": { "positionEncodings": ["ebcdic", encoding] } } });
        assert_eq!(editor.ask("initialize", offer)["result"]["capabilities"]["positionEncoding"], encoding);
        let range = editor.diagnostics("main.exp", "let 𝜏θ = unknown")[0]["range"].clone();
        assert_eq!([&range["start"]["character"], &range["end"]["character"]], [column, column + 7]);
        let document = json!({ "uri": editor.uri("main.exp"), "version": 99 });
        let changes = json!([{ "range": range, "text": "1" }]);
        editor.notify("textDocument/didChange", json!({ "textDocument": document, "contentChanges": changes }));
        assert_eq!(editor.next_diagnostics("main.exp"), [] as [Value; 0]);
        editor.quit();
    }
}

#[test]
fn a_used_file_is_read_from_its_buffer() {
    let (mut editor, text) = (Editor::start(), "let b = a\nuse \"base.exp\"\n");
    editor.save("base.exp", "let a = 1");
    assert_eq!(editor.diagnostics("main.exp", text), [] as [Value; 0]);
    assert_eq!(editor.diagnostics("base.exp", "\nlet a = 1 + oops").len(), 1);
    let found = editor.next_diagnostics("main.exp");
    assert_only(&found, "in base.exp:2: unknown name `oops`", &range_of(text, "use \"base.exp\"", "use \"base.exp\""));
    assert_eq!(found[0]["relatedInformation"][0]["location"]["uri"], editor.uri("base.exp"));
    let text = "use std.envelopes\nlet a = ramp(1 mV, 1 ms)";
    let call = "ramp(1 mV, 1 ms)";
    assert_only(&editor.diagnostics("other.exp", text), "same unit", &range_of(text, call, call));
    editor.quit();
}

#[test]
fn a_changed_data_file_is_read_again() {
    let (mut editor, text) = (Editor::start(), "let x = table(\"cells.csv\").rate");
    editor.save("cells.csv", "rate,size\n1,2\n");
    assert_eq!(editor.diagnostics("main.exp", text), [] as [Value; 0]);
    editor.save("cells.csv", "speed,size\n1,2\n");
    assert_only(&editor.diagnostics("main.exp", text), "rate", &range_of(text, "rate", "rate"));
    editor.quit();
}

#[test]
fn every_point_of_a_sweep_is_checked_but_none_holds_up_an_edit() {
    let mut editor = Editor::start();
    editor.type_in("main.exp", "sweep k in 0..3000\nlet x = 1 / (k - 2999)");
    let found = std::iter::repeat_with(|| editor.next_diagnostics("main.exp")).find(|found| !found.is_empty());
    assert!(found.unwrap()[0]["message"].as_str().unwrap().contains("no finite value"));
    // To check all of this would take hours.
    let endless = "sweep k in 0..100000\nlet x = sum([k * j for j in 0..100000])";
    assert_eq!(editor.diagnostics("main.exp", endless), [] as [Value; 0]);
    assert_eq!(editor.diagnostics("main.exp", "let x = oops").len(), 1);
    editor.quit();
}

#[test]
fn a_waiting_request_can_be_cancelled() {
    let mut editor = Editor::start();
    editor.type_in("main.exp", "let x = [sum([k * j for j in 0..3000]) for k in 0..3000]");
    let params = json!({ "textDocument": { "uri": editor.uri("main.exp") }, "position": position_after("let ") });
    for id in ["slow", "unwanted"] {
        editor.send(json!({ "id": id, "method": "textDocument/hover", "params": params }).to_string().as_bytes());
    }
    editor.notify("$/cancelRequest", json!({ "id": "unwanted" }));
    assert!(editor.wait_for(|message| message["id"] == "slow")["result"].to_string().contains("let x ="));
    assert_eq!(editor.wait_for(|message| message["id"] == "unwanted")["error"]["code"], -32800);
    editor.quit();
}

#[test]
fn hover_gives_units_values_and_documentation() {
    let mut editor = Editor::start();
    for (passage, phrases) in [
        ("tau = τ¦_m", &["param τ_m = 2 * 10 ms", "a time (ms): `20 ms`", "How strongly", "of the membrane"][..]),
        ("let ¦scaled", &["a voltage (mV) that varies", "`1 mV`, `3 mV`"]),
        ("let fl¦ow", &["a current (pA)"]),
        ("where fl¦ow", &["let flow = soma.leak * v", "a current (pA) for each neuron"]),
        ("d¦v/dt", &["state v", "a voltage", "The potential."]),
        ("fn twice(¦x)", &["a voltage (mV)"]),
        ("set E.bi¦as", &["bias: mV", "a voltage"]),
        ("pre.¦v", &["The potential."]),
        ("population ¦E", &["a group of neurons", "size 4"]),
        ("of Lif¦Delta", &["neuron LifDelta(", "integrate-and-fire"]),
        ("me¦an(", &["mean(x, by", "skipping missing"]),
        ("before.ra¦te", &["firing rate", "a rate (Hz)"]),
        ("sw¦eep", &["One independent run"]),
        ("wh¦ere", &["Keeps the entries"]),
        ("on¦to", &["receives what is sent"]),
        ("1 n¦S", &["A unit for a conductance"]),
        ("std.neu¦rons", &["Point neurons"]),
        ("outcome.pe¦ak", &["peak = max(p.x_pre)", "a list"]),
    ] {
        let hover = editor.at_cursor("hover", &network_at(passage));
        let text = hover["contents"]["value"].as_str().unwrap_or_default();
        assert!(phrases.iter().all(|phrase| text.contains(phrase)), "{passage}: {text}");
    }
    assert_eq!(editor.at_cursor("hover", &network_at("# of the mem¦brane")), Value::Null);
    let text = "let 𝜏 = \"🧠\"; let θ = 1; let x = θ";
    assert_eq!(editor.at_cursor("hover", &format!("{text}¦"))["range"], range_of(text, "x = θ", "θ"));
    editor.quit();
}

#[test]
fn definitions_are_found_in_the_same_file() {
    let mut editor = Editor::start();
    for (passage, declaration, name) in [
        ("tau = ¦τ_m", "param τ_m", "τ_m"),
        ("Cell(¦tau = τ_m", "tau = 5 ms", "tau"),
        ("(y) = ¦y", "(y)", "y"),
        ("soma.le¦ak", "leak = 1 nS", "leak"),
        ("E.soma.¦u", " u = 0 mV", "u"),
        ("E.so¦ma.u", "part soma", "soma"),
        ("E[0].¦v", "state v", "v"),
        ("¦before.rate", "as before", "before"),
        ("max(¦trace.t", "record trace", "trace"),
        ("plot out¦come", "report outcome", "outcome"),
        ("y = h¦z", "{ hz", "hz"),
    ] {
        let expected = json!({ "uri": editor.uri("main.exp"), "range": range_of(NETWORK, declaration, name) });
        assert_eq!(editor.at_cursor("definition", &network_at(passage)), expected, "{passage}");
    }
    editor.quit();
}

#[test]
fn definitions_are_found_in_used_files_and_the_standard_library() {
    let (mut editor, base) = (Editor::start(), "let 𝜏 = 1; let θ = 2");
    editor.save("base.exp", &format!("\u{FEFF}{base}"));
    let expected = json!({ "uri": editor.uri("base.exp"), "range": range_of(base, "θ", "θ") });
    assert_eq!(editor.at_cursor("definition", "use \"base.exp\"\nlet a = ¦θ"), expected);
    assert_eq!(editor.at_cursor("definition", "use \"ba¦se.exp\"")["uri"], expected["uri"]);
    for (passage, declaration, name) in [
        ("Lif¦Delta", "neuron LifDelta", "LifDelta"),
        ("onto = ¦v", "state v", "v"),
        ("p.x_¦pre", "state x_pre", "x_pre"),
    ] {
        let found = editor.at_cursor("definition", &network_at(passage));
        let path =
            editor.folder.path().join("cache").join(found["uri"].as_str().unwrap().split_once("/cache/").unwrap().1);
        assert!(fs::metadata(&path).unwrap().permissions().readonly());
        assert_eq!(found["range"], range_of(&fs::read_to_string(path).unwrap(), declaration, name), "{passage}");
    }
    editor.quit();
}

#[test]
fn completion_works_on_half_typed_lines() {
    let mut editor = Editor::start();
    let head = &NETWORK[..NETWORK.find("protocol").unwrap()];
    for (tail, offered, withheld) in [
        ("pro¦", "protocol population", "run τ_m"),
        ("protocol {\n  ¦", "run expect", "param"),
        ("protocol {\n  let mine = 1\n  run 2 * (τ¦\n  let later = 1\n}", "mine τ_m mean pi ms", "later tau run"),
        ("protocol {\n  run 5 ¦", "ms min", "mean"),
        ("protocol {\n  set E.¦", "v bias soma index", "u drive mean"),
        ("protocol {\n  expect mean(E[0..2].soma.¦", "u leak", "v"),
        ("protocol {\n  expect max((E -> I).x¦\n}", "x_pre w delay pre", "v"),
        ("protocol {\n  probe as first_probe\n  let x = first_probe.¦\n}", "rate cv", "mean"),
        ("protocol {\n  fire I where ¦\n}", "drive v", "bias"),
        ("procedure uncalled_too() { set I.¦ }", "drive", "bias"),
        ("fn f(own) = 1 + ¦", "own twice", "x"),
        ("population F = 1 of Cell(tau = 1 ms, ¦", "bias= v= method= τ_m", "flow="),
        ("population F = 1 of LifDelta(method = ¦)", "euler rk4", "lines"),
        ("let x = normal(¦)", "sd= at=", "lo="),
        ("connect E -> E { rule = all(), ¦", "onto= delay=", "x="),
        ("connect I -> E {\n  rule = all()\n  onto = ¦\n}", "v", "drive"),
        ("connect I -> E { rule = all(), onto = v, w = pre.¦ }", "drive index", "bias"),
        ("neuron N(own = 1) {\n  state z = 0\n  dz/dt = o¦", "own z", "bias"),
        ("use std.¦", "envelopes", "prelude"),
        ("# E.¦", "", "v E"),
    ] {
        let items = editor.at_cursor("completion", &format!("{head}{tail}"));
        let labels: Vec<_> =
            items.as_array().unwrap().iter().map(|it| it["label"].as_str().unwrap().replace(' ', "")).collect();
        let is_there = |word: &str| labels.iter().any(|label| label == word);
        assert!(offered.split_whitespace().all(is_there) && !withheld.split(' ').any(is_there), "{tail}: {labels:?}");
    }
    editor.quit();
}

#[test]
fn formatting_replaces_the_text_if_it_parses() {
    let mut editor = Editor::start();
    let mut format = |text: &str| {
        editor.type_in("main.exp", text);
        let (document, options) =
            (json!({ "uri": editor.uri("main.exp") }), json!({ "tabSize": 8, "insertSpaces": false }));
        editor
            .ask("textDocument/formatting", json!({ "textDocument": document, "options": options }))
            .get("result")
            .cloned()
    };
    let text = "let a=1\r\nlet 𝜏=2";
    let edit = json!({ "range": range_of(text, text, text), "newText": "let a = 1\r\nlet 𝜏 = 2\r\n" });
    assert_eq!(format(text), Some(json!([edit])));
    assert_eq!(format("let a = 1\n"), Some(json!([])));
    assert_eq!(format("let a = ("), Some(Value::Null));
    editor.quit();
}

#[test]
fn a_file_can_be_typed_from_start_to_end() {
    let mut editor = Editor::start();
    for (end, _) in NETWORK.char_indices().step_by(11) {
        for method in ["hover", "completion"] {
            editor.at_cursor(method, &format!("{}{CURSOR}", &NETWORK[..end]));
        }
    }
    assert_eq!(editor.diagnostics("main.exp", NETWORK), [] as [Value; 0]);
    editor.quit();
}

#[test]
fn malformed_messages_cost_only_themselves() {
    let mut editor = Editor::uninitialised();
    assert_eq!(editor.ask("textDocument/hover", json!({}))["error"]["code"], -32002);
    editor.ask("initialize", json!({ "capabilities": 7 }));
    for (body, code) in [
        (&b"{\"id\": "[..], -32700),
        (b"\xff\xfe", -32700),
        (b"[]", -32600),
        (br#"{"id": 1.5, "method": "x"}"#, -32600),
    ] {
        editor.send(body);
        assert_eq!(editor.wait_for(|message| message.get("error").is_some())["error"]["code"], code);
    }
    editor.write(b"noise\r\n\r\nContent-Length: many\r\n\r\n");
    editor.notify("textDocument/didOpen", json!({ "textDocument": 1 }));
    editor.wait_for(|message| message["method"] == "window/logMessage");
    assert_eq!(editor.ask("textDocument/rename", json!({}))["error"]["code"], -32601);
    assert_eq!(editor.ask("textDocument/hover", json!({ "position": "here" }))["error"]["code"], -32602);
    let document =
        json!({ "uri": "untitled:Untitled-1", "version": 1, "languageId": "exp", "text": "let a = 1; let b = a" });
    let params = json!({ "textDocument": document, "position": { "line": 9, "character": 99 } });
    assert_eq!(editor.ask("textDocument/definition", params.clone()).get("result"), Some(&Value::Null));
    editor.notify("textDocument/didOpen", params.clone());
    assert_eq!(editor.ask("textDocument/definition", params)["result"]["uri"], "untitled:Untitled-1");
    editor.quit();
}

#[test]
fn the_server_ends_when_the_editor_is_gone() {
    let mut editor = Editor::start();
    editor.write(b"Content-Length: 99999999999999\r\n\r\n{");
    let (status, complaint) = editor.leave();
    assert!(status == Some(1) && complaint.contains("without a `shutdown`"), "{status:?}: {complaint}");
}
