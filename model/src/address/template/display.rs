//! A template as its user would write it, to name it in a message.

use std::fmt;

use super::{Placeholder, Template};

impl fmt::Display for Template {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let escaped = |text: &str| text.replace('{', "{{").replace('}', "}}");
        f.write_str(&escaped(&self.head))?;
        for (Placeholder { divisor, modulus, offset, width }, literal) in &self.tail {
            let parts = [
                (*divisor > 1).then(|| format!(" / {divisor}")),
                modulus.map(|modulus| format!(" % {modulus}")),
                (*offset > 0).then(|| format!(" + {offset}")),
                (*width > 1).then(|| format!(":0{width}")),
            ];
            let expression: String = parts.into_iter().flatten().collect();
            write!(f, "{{i{expression}}}{}", escaped(literal))?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_template_is_shown_as_it_was_written() {
        for text in ["a/#", "a/{i}/+", "{{x}}/{i / 9 % 100 + 1:03}-{i % 2}}}"] {
            assert_eq!(Template::parse(text).unwrap().to_string(), text);
        }
    }
}
