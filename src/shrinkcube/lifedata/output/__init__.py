"""The results of `estimate` and `plan` as text and plots. Start with `answer_text`."""
