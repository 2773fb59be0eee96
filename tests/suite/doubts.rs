//! What the reader drops, or could read in two ways, is said with the file's name. What is clear is read quietly.

use crate::support::{Run, Scratch, binary, data, normals, run_in};
use asym::input::read_observations;
use serde_json::Value;
use std::io::Write;

/// The numbers of a first result, without the names that a header may change.
fn answer(run: &Run) -> [Value; 3] {
    let result = &run.results()[0];
    assert!(result["trace"].is_number() || result["estimate"].is_array(), "{result}");
    ["trace", "estimate", "std_error"].map(|key| result[key].clone())
}

#[test]
fn untidy_files_give_their_clean_twins_numbers_or_say_why_not() {
    let folder = data().join("untidy");
    let cases: Vec<Value> = serde_json::from_slice(&std::fs::read(folder.join("cases.json")).unwrap()).unwrap();
    for case in cases {
        let text = |key: &str| case[key].as_str().unwrap();
        let run = |file: &str| run_in(&folder, &format!("{} {file} --format json", text("args")));
        let untidy = run(text("file"));
        let told = untidy.stderr.contains(text("file"));
        match text("outcome") {
            "read" => assert!(answer(&untidy)[0].is_number()),
            "told" if told => {}
            _ => assert_eq!(answer(&untidy), answer(&run(text("clean"))), "{case}"),
        }
    }
}

/// `header`, then 40 lines from `line(index, a normal number)`.
fn file(header: &str, line: impl Fn(usize, f64) -> String) -> String {
    let lines = normals(0, 40, 0.0, 1.0).into_iter().enumerate().map(|(index, x)| line(index, x) + "\n");
    header.to_string() + &lines.collect::<String>()
}

#[test]
fn a_dropped_column_or_row_is_named_unless_the_evidence_is_clear() {
    let shuffled = |index: usize, x: f64| format!("{},{x}", index * 7 % 40);
    // The content, the rows and columns that are read, and what the warning holds.
    let cases = [
        (file(",u\n", shuffled), (40, 1), None),
        (file("level_1,u\n", shuffled), (40, 1), Some("level_1")),
        (file("id,u\n", shuffled), (40, 1), Some("'id'")),
        (file("u\n", shuffled), (40, 1), Some("column 1")),
        (file("Index,u\n", |_, x| format!("{},{x}", x * x)), (40, 2), None),
        (file("kind,u\n", |index, x| format!("{},{x}", ["a", "b"][index % 2])), (40, 1), Some("'kind'")),
        (file("0,1,2\n", |_, x| format!("{x},{},{}", x * x, x.exp())), (40, 3), None),
        (file("0\n", |_, x| format!("{x}")), (40, 1), Some("line 1")),
        (file("0\n", |index, _| format!("{}", index % 7)), (41, 1), Some("line 1")),
        (file("u,v\n", |index, x| format!("{},{}", index % 3 == 0, x > 0.0)), (40, 2), None),
    ];
    for (content, shape, phrase) in cases {
        let loaded = read_observations(Scratch::with("f.csv", &content).path().join("f.csv")).unwrap();
        let said = loaded.warnings.join("\n");
        assert_eq!(loaded.value.shape(), shape, "{content}");
        assert!(
            phrase.map_or(said.is_empty(), |phrase| said.contains(phrase) && said.contains("f.csv")),
            "{said}\n{content}"
        );
    }
}

#[test]
fn what_cannot_be_read_as_meant_is_refused() {
    let mut two_arrays = std::fs::read(data().join("numpy/half.npy")).unwrap();
    two_arrays.extend(two_arrays.clone());
    let cases = [
        (file("price,u\n", |index, x| format!("${index},{x}")).into_bytes(), "'$0'"),
        (file("share,u\n", |index, x| format!("{index}%,{x}")).into_bytes(), "'0%'"),
        (b"u\n1.5\n\"\"\n2.5\n".to_vec(), "line 3"),
        (file("", |_, x| x.to_string()).trim_end().replace('\n', ",").into_bytes(), "transpose"),
        (two_arrays, "follow the first array"),
    ];
    for (content, phrase) in cases {
        Scratch::with("f.dat", content).run("fit --data f.dat").assert_refused(&["f.dat", phrase]);
    }
}

#[test]
fn half_precision_and_latin_1_names_are_read() {
    let read = |name: &str| read_observations(data().join("numpy").join(name)).unwrap().value.transpose();
    assert_eq!(read("half.npy").as_slice(), [1.5, -2.0, 0.25, 65504.0, 2f64.powi(-24), 3.0]);
    assert_eq!(read("latin1.npy").as_slice(), [1.5, 2.0, 3.0, 4.0]);
}

#[test]
fn columns_picks_variables_by_name_or_number_and_ignores_the_rest() {
    let fit = "fit --format json --log-density '-a*x1^2-b*x2^2' --param a=1,b=1 --n-noise 2000 --data f.csv";
    let clean =
        answer(&Scratch::with("f.csv", file("v,u\n", |index, x| format!("{},{x}", (index as f64).sin()))).run(fit));
    let wide = file("kind,u,note,param #2\n", |index, x| format!("a b,{x},NA,{}", (index as f64).sin()));
    let scratch = Scratch::with("f.csv", wide);
    for columns in ["'param #2',u", "4,2", "4,U"] {
        assert_eq!(answer(&scratch.run(&format!("{fit} --columns {columns}"))), clean);
    }
    scratch.run(&format!("{fit} --columns u,w")).assert_refused(&["no column 'w'", "param #2"]);
}

#[test]
fn a_table_names_its_scores_and_doubts_a_column_of_weights() {
    let clean = std::fs::read_to_string(data().join("untidy/table.csv")).unwrap();
    let extra = |(index, line): (usize, &str)| match index {
        0 => format!("{line},weight\n"),
        _ => format!("{line},{}\n", index % 5),
    };
    let scratch = Scratch::with("f.csv", clean.lines().enumerate().map(extra).collect::<String>());
    let run = scratch.run("mse --nonlin nce --table f.csv");
    assert!(
        run.stderr.contains("'weight'")
            && run.stdout.lines().any(|line| line.starts_with("Scores") && line.contains("weight"))
    );
}

#[test]
fn gzip_on_standard_input_is_the_file_itself() {
    let clean = std::fs::read(data().join("untidy/data.csv")).unwrap();
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    packed.write_all(&clean).unwrap();
    let mut command = assert_cmd::Command::new(binary());
    let piped = command.args(["fit", "--data", "-", "--format", "csv"]).write_stdin(packed.finish().unwrap()).unwrap();
    assert_eq!(
        String::from_utf8(piped.stdout).unwrap(),
        Scratch::with("f.csv", clean).run("fit --data f.csv --format csv").stdout
    );
}
