"""A pytest plugin that leaves of PySpark only what pyspark-client has, and makes `spark` a session of Spark Connect.

The session refuses to cache or checkpoint if GRAPHMATCH_SERVERLESS is set, as serverless platforms do.
"""

import os
import sys

sys.modules["py4j"] = sys.modules["pyspark.core"] = None

if os.environ.get("GRAPHMATCH_SERVERLESS"):
    from pyspark.errors import PySparkException
    from pyspark.sql.connect.dataframe import DataFrame

    def refuse(*_, **__):
        raise PySparkException("[NOT_SUPPORTED_WITH_SERVERLESS] PERSIST TABLE is not supported")

    DataFrame.persist = DataFrame.cache = DataFrame.localCheckpoint = refuse
