"""crfopt for the users of scikit-learn, sklearn-crfsuite, NLTK and Dask."""
